<tool id="quantplug_quant" name="quantplug quant" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>estimates transcript abundances from RNA-seq reads or alignments</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <!-- With a home of its own, each job would compile its kernels again. -->
    <command detect_errors="exit_code" use_shared_home="true"><![CDATA[
        quantplug quant @THREADS@ --libType $sample.libType
        #set $gene_map = $geneMap
        #if $sample.layout == 'genome'
            --alignments '$sample.alignments' --annotation '$sample.annotation' $sample.ont
            #if $sample.genome
                --genome '$sample.genome'
            #end if
        #elif $sample.layout == 'alignments'
            #set $reference = $sample.reference
            @TRANSCRIPTS@
            --alignments '$sample.alignments' $sample.ont
        #else
            #set $reference = $sample.reference
            #if $reference.kind == 'fasta'
                @INDEX_OPTIONS@
                #if $reference.genome and not $reference.gtf and $geneMap and $geneMap.ext in '@ANNOTATION@'.split(',')
                    --gtf '$geneMap'
                    #set $gene_map = None
                #end if
            #elif $reference.kind == 'history'
                --index '$reference.index.extra_files_path'
            #else
                --index '$reference.entry.fields.path'
            #end if
            $sample.sketch
            #if $sample.layout == 'single'
                --unmatedReads '$sample.reads'
                #if str($sample.fldMean)
                    --fldMean $sample.fldMean
                #end if
                #if str($sample.fldSD)
                    --fldSD $sample.fldSD
                #end if
            #elif $sample.layout == 'paired'
                --mates1 '$sample.mates1' --mates2 '$sample.mates2'
            #else
                --mates1 '$sample.pair.forward' --mates2 '$sample.pair.reverse'
            #end if
        #end if
        #if $gene_map
            --geneMap '$gene_map'
        #end if
        #for $flag in $leave_out or []
            --$flag
        #end for
        #for $model in $bias or []
            #if $model == 'regression'
                --bias regression
            #else
                --$model
            #end if
        #end for
        #if $optimizer
            --optimizer $optimizer
        #end if
        #if $replicates.kind != 'none'
            --$replicates.kind $replicates.number --seed $replicates.seed
        #end if
        --minAssignedFrags $minAssignedFrags
        --output result
        #if $sample.layout not in ('genome', 'alignments') and $reference.kind != 'fasta' and $reference.annotated and len(list($leave_out or [])) < 3
            && if [ ! -f result/nascent.tsv ]; then
                echo 'The index was not built with a genome and its annotation. Build it with both, or do not say that it has them.' >&2;
                exit 1;
            fi
        #end if
    ]]></command>
    <inputs>
        <conditional name="sample">
            <param name="layout" type="select" label="Sample">
                <option value="collection" selected="true">Paired reads in a collection</option>
                <option value="paired">Paired reads in two datasets</option>
                <option value="single">Single reads</option>
                <option value="alignments">Alignments to the transcripts</option>
                <option value="genome">Alignments to a genome</option>
            </param>
            <when value="collection">
                <param name="pair" type="data_collection" collection_type="paired" format="@READS@" label="Reads"/>
                <expand macro="library_type">
                    <expand macro="paired_types"/>
                </expand>
                <expand macro="reads_reference"/>
            </when>
            <when value="paired">
                <param argument="--mates1" type="data" format="@READS@" label="Mate 1"/>
                <param argument="--mates2" type="data" format="@READS@" label="Mate 2"/>
                <expand macro="library_type">
                    <expand macro="paired_types"/>
                </expand>
                <expand macro="reads_reference"/>
            </when>
            <when value="single">
                <param name="reads" type="data" format="@READS@" label="Reads"/>
                <expand macro="library_type">
                    <expand macro="single_types"/>
                </expand>
                <param argument="--fldMean" type="float" min="1" max="1000" optional="true" label="Mean fragment length"
                       help="Single reads cannot show it. If empty, 250 is assumed."/>
                <param argument="--fldSD" type="float" min="0.1" optional="true" label="Its standard deviation"
                       help="If empty, 25 is assumed."/>
                <expand macro="reads_reference"/>
            </when>
            <when value="alignments">
                <param argument="--alignments" type="data" format="@ALIGNMENTS@"
                       label="Alignments" help="To transcripts, not to a genome. They may be in any order."/>
                <expand macro="long_reads"/>
                <expand macro="library_type">
                    <expand macro="paired_types"/>
                    <expand macro="single_types"/>
                </expand>
                <section name="reference" title="The reference that was aligned to" expanded="true">
                    <expand macro="fasta_source"/>
                </section>
            </when>
            <when value="genome">
                <param argument="--alignments" type="data" format="@ALIGNMENTS@,cram" label="Alignments"
                       help="Spliced, as STAR, HISAT2 and minimap2 write them. They may be in any order."/>
                <expand macro="long_reads"/>
                <expand macro="library_type">
                    <expand macro="paired_types"/>
                    <expand macro="single_types"/>
                </expand>
                <param argument="--annotation" type="data" format="@ANNOTATION@" label="The genome's annotation"/>
                <param argument="--genome" type="data" format="@FASTA@" optional="true" label="Genome"
                       help="Bias models need it. With it, short reads also get the model of nascent RNA, DNA and ends."/>
            </when>
        </conditional>
        <param argument="--geneMap" type="data" format="@ANNOTATION@,tabular,csv" optional="true" label="Gene map"
               help="An annotation, or a table of transcripts and their genes. It adds a table of genes. It is not needed if an annotation is given above."/>
        <param name="leave_out" type="select" multiple="true" display="checkboxes" optional="true" label="Do not model"
               help="With a genome and its annotation, all three are modelled unless they are chosen here.">
            <option value="noNascent">Nascent RNA (--noNascent)</option>
            <option value="noDNA">Genomic DNA (--noDNA)</option>
            <option value="noEnds">Ends that differ from the annotation (--noEnds)</option>
        </param>
        <param name="bias" type="select" multiple="true" display="checkboxes" optional="true" label="Bias models">
            <option value="seqBias">Sequence at the fragments' ends (--seqBias)</option>
            <option value="gcBias">GC content of the fragments (--gcBias)</option>
            <option value="posBias">Position in the transcript (--posBias)</option>
            <option value="regression">Regression on the transcripts' composition (--bias regression)</option>
        </param>
        <param argument="--optimizer" type="select" optional="true" label="Optimizer" help="If empty, the mapper's default.">
            <option value="vbem">Variational Bayesian EM</option>
            <option value="em">EM</option>
            <option value="rf-em">EM on range-factorized classes</option>
            <option value="squarem">EM with SQUAREM steps</option>
        </param>
        <conditional name="replicates">
            <param name="kind" type="select" label="Replicates" help="They measure uncertainty, and are stored in the HDF5 result.">
                <option value="none" selected="true">None</option>
                <option value="numBootstraps">Bootstraps</option>
                <option value="numGibbsSamples">Gibbs samples</option>
            </param>
            <when value="none"/>
            <when value="numBootstraps">
                <expand macro="draws"/>
            </when>
            <when value="numGibbsSamples">
                <expand macro="draws"/>
            </when>
        </conditional>
        <param argument="--minAssignedFrags" type="integer" min="0" value="10" label="Fail if fewer fragments are assigned"/>
    </inputs>
    <outputs>
        <data name="transcripts" format="tabular" from_work_dir="result/quant.sf" label="${tool.name} on ${on_string}: transcripts">
            <expand macro="quant_columns"/>
        </data>
        <data name="genes" format="tabular" from_work_dir="result/quant.genes.sf" label="${tool.name} on ${on_string}: genes">
            <filter>geneMap or sample['layout'] == 'genome' or sample['reference'].get('gtf') or sample['reference'].get('annotated')</filter>
            <expand macro="quant_columns"/>
        </data>
        <data name="nascent" format="tabular" from_work_dir="result/nascent.tsv" label="${tool.name} on ${on_string}: nascent RNA">
            <expand macro="if_modelled"/>
        </data>
        <data name="ends" format="tabular" from_work_dir="result/ends.tsv" label="${tool.name} on ${on_string}: ends">
            <expand macro="if_modelled"/>
        </data>
        <data name="result" format="h5" from_work_dir="result/quant.h5" label="${tool.name} on ${on_string}: HDF5 result"/>
        <data name="report" format="html" from_work_dir="result/report.html" label="${tool.name} on ${on_string}: report"/>
    </outputs>
    <tests>
        <test expect_num_outputs="4">
            <conditional name="sample">
                <param name="layout" value="paired"/>
                <param name="mates1" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                <param name="mates2" value="reads_2.fq.gz" ftype="fastqsanger.gz"/>
                <param name="libType" value="ISR"/>
                <conditional name="reference">
                    <conditional name="fasta">
                        <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                    </conditional>
                    <param name="genome" value="genome.fa" ftype="fasta"/>
                </conditional>
            </conditional>
            <param name="geneMap" value="genes.tsv" ftype="tabular"/>
            <conditional name="replicates">
                <param name="kind" value="numBootstraps"/>
                <param name="number" value="5"/>
            </conditional>
            <expand macro="true_counts"/>
            <expand macro="true_genes"/>
            <output name="result" ftype="h5">
                <assert_contents>
                    <has_h5_keys keys="transcripts/count,genes/name,replicates/counts"/>
                </assert_contents>
            </output>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="ISR"/>
                </assert_contents>
            </output>
        </test>
        <test expect_num_outputs="3">
            <conditional name="sample">
                <param name="layout" value="collection"/>
                <param name="pair">
                    <collection type="paired">
                        <element name="forward" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                        <element name="reverse" value="reads_2.fq.gz" ftype="fastqsanger.gz"/>
                    </collection>
                </param>
                <param name="libType" value="ISR"/>
                <expand macro="built_in_transcripts" mapper="fmd"/>
            </conditional>
            <param name="bias" value="seqBias,gcBias,posBias"/>
            <param name="optimizer" value="em"/>
            <conditional name="replicates">
                <param name="kind" value="numGibbsSamples"/>
                <param name="number" value="5"/>
            </conditional>
            <expand macro="true_counts"/>
            <output name="result" ftype="h5">
                <assert_contents>
                    <has_h5_keys keys="replicates/counts"/>
                </assert_contents>
            </output>
            <assert_command>
                <has_text_matching expression="--type fmd .*--seqBias\s+--gcBias\s+--posBias\s+--optimizer em\s+--numGibbsSamples 5"/>
            </assert_command>
        </test>
        <test expect_num_outputs="3">
            <conditional name="sample">
                <param name="layout" value="single"/>
                <param name="reads" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                <param name="fldMean" value="150"/>
                <param name="fldSD" value="5"/>
                <expand macro="built_in_transcripts" mapper="quasi"/>
                <param name="sketch" value="true"/>
            </conditional>
            <!-- The effective length is the length less the mean fragment length. -->
            <output name="transcripts" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="txA\t400\t25[01]\.\d+\t[\d.]+\t30\.000"/>
                    <has_line_matching expression="txC\t600\t45[01]\.\d+\t[\d.]+\t10\.000"/>
                </assert_contents>
            </output>
        </test>
        <test expect_num_outputs="3">
            <conditional name="sample">
                <param name="layout" value="single"/>
                <param name="reads" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                <expand macro="built_in_transcripts" mapper="kmer"/>
            </conditional>
            <expand macro="true_counts"/>
        </test>
        <test expect_num_outputs="3">
            <conditional name="sample">
                <param name="layout" value="alignments"/>
                <param name="alignments" value="alignments.bam" ftype="bam"/>
                <section name="reference">
                    <conditional name="fasta">
                        <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                    </conditional>
                </section>
            </conditional>
            <expand macro="true_counts"/>
        </test>
        <!-- With a genome, a gene map that is an annotation turns the model on. -->
        <test expect_num_outputs="6">
            <conditional name="sample">
                <param name="layout" value="paired"/>
                <param name="mates1" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                <param name="mates2" value="reads_2.fq.gz" ftype="fastqsanger.gz"/>
                <conditional name="reference">
                    <conditional name="fasta">
                        <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                    </conditional>
                    <param name="genome" value="annotated_genome.fa" ftype="fasta"/>
                </conditional>
            </conditional>
            <param name="geneMap" value="annotation.gtf" ftype="gtf"/>
            <expand macro="only_mature_rna"/>
        </test>
        <test expect_num_outputs="6">
            <conditional name="sample">
                <param name="layout" value="genome"/>
                <param name="alignments" value="genome.bam" ftype="bam"/>
                <param name="annotation" value="annotation.gtf" ftype="gtf"/>
                <param name="genome" value="annotated_genome.fa" ftype="fasta"/>
            </conditional>
            <param name="leave_out" value="noDNA,noEnds"/>
            <param name="bias" value="gcBias"/>
            <expand macro="only_mature_rna"/>
            <assert_command>
                <has_text_matching expression="--noDNA\s+--noEnds\s+--gcBias"/>
            </assert_command>
        </test>
        <test expect_num_outputs="4">
            <conditional name="sample">
                <param name="layout" value="genome"/>
                <param name="alignments" value="genome_long.bam" ftype="bam"/>
                <param name="ont" value="true"/>
                <param name="annotation" value="annotation.gtf" ftype="gtf"/>
            </conditional>
            <expand macro="true_counts"/>
            <expand macro="true_genes"/>
            <assert_command>
                <has_text text="--ont"/>
            </assert_command>
        </test>
        <test expect_num_outputs="3">
            <conditional name="sample">
                <param name="layout" value="alignments"/>
                <param name="alignments" value="long.bam" ftype="bam"/>
                <param name="ont" value="true"/>
                <section name="reference">
                    <conditional name="fasta">
                        <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                    </conditional>
                </section>
            </conditional>
            <expand macro="true_counts"/>
            <assert_command>
                <has_text text="--ont"/>
            </assert_command>
        </test>
        <!-- The wrong strand assigns nothing, and the job must say so. -->
        <test expect_failure="true">
            <conditional name="sample">
                <param name="layout" value="single"/>
                <param name="reads" value="reads_1.fq.gz" ftype="fastqsanger.gz"/>
                <param name="libType" value="SF"/>
                <expand macro="built_in_transcripts" mapper="quasi"/>
            </conditional>
            <assert_stderr>
                <has_text text="--minAssignedFrags"/>
            </assert_stderr>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Estimates how many of a sample's RNA-seq fragments came from each transcript. It maps reads itself, or takes
alignments of short or long reads to the transcripts or to a genome. Its tables have salmon's format, so tools such as
tximport and DESeq2 take them as salmon's.

**Give a genome and its annotation**

Real libraries also hold unspliced RNA and some DNA, and their transcripts do not always end where the annotation says.
With a genome and its annotation, given here or to **quantplug index**, all three are modelled for short reads. The
counts of transcripts and genes are then of mature RNA only.

**Many samples**

Build the index once with **quantplug index**, run this tool over a list of samples, and join the results with
**quantplug merge**.

**Outputs**

Transcripts
  ``quant.sf``: Name, Length, EffectiveLength, TPM (transcripts per million) and NumReads (estimated fragments).

Genes
  The same for genes, if an annotation or a gene map is given.

Nascent RNA
  ``nascent.tsv``: each gene's mature and nascent fragments.

Ends
  ``ends.tsv``: the starts and ends of transcripts that differ from the annotation.

HDF5 result
  ``quant.h5``: the estimates, replicates, equivalence classes, learned models and options of the run.

Report
  A page on the mapping rate, library type, fragment lengths and biases.
    ]]></help>
    <expand macro="citations"/>
</tool>
