<macros>
    <token name="@TOOL_VERSION@">0.2.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">24.0</token>
    <token name="@FASTA@">fasta,fasta.gz</token>
    <token name="@READS@">fastqsanger,fastqsanger.gz,fastqsanger.bz2,fastq,fastq.gz,fastq.bz2,fasta,fasta.gz</token>
    <token name="@ANNOTATION@">gtf,gff3,gff</token>
    <token name="@ALIGNMENTS@">unsorted.bam,qname_input_sorted.bam,qname_sorted.bam,bam,sam</token>
    <token name="@THREADS@">--threads "\${GALAXY_SLOTS:-1}"</token>

    <xml name="requirements">
        <edam_topics>
            <edam_topic>topic_3170</edam_topic> <!-- RNA-Seq -->
        </edam_topics>
        <edam_operations>
            <edam_operation>operation_3800</edam_operation> <!-- RNA-Seq quantification -->
        </edam_operations>
        <requirements>
            <!-- Not published: build it from containers/conda, or put quantplug on the jobs' PATH. -->
            <requirement type="package" version="@TOOL_VERSION@">quantplug</requirement>
        </requirements>
        <version_command>quantplug --version</version_command>
    </xml>

    <xml name="fasta_source">
        <conditional name="fasta">
            <param name="source" type="select" label="Transcript sequences">
                <option value="history" selected="true">From the history</option>
                <option value="table">Built in</option>
                <yield name="options"/>
            </param>
            <when value="history">
                <param name="dataset" type="data" format="@FASTA@" label="Transcript FASTA"/>
            </when>
            <when value="table">
                <param name="entry" type="select" label="Transcript FASTA" help="Choose transcripts, not a genome.">
                    <options from_data_table="all_fasta">
                        <validator type="no_options" message="This server has no built-in sequences"/>
                    </options>
                </param>
            </when>
            <yield name="cases"/>
        </conditional>
    </xml>
    <!-- The tokens read their parameters from $reference. -->
    <token name="@TRANSCRIPTS@"><![CDATA[
        #if $reference.fasta.source == 'history'
            -t '$reference.fasta.dataset'
        #elif $reference.fasta.source == 'table'
            -t '$reference.fasta.entry.fields.path'
        #end if
    ]]></token>

    <xml name="index_options">
        <expand macro="fasta_source">
            <token name="options">
                <option value="genome">Take them from the genome and its annotation</option>
            </token>
            <token name="cases">
                <when value="genome"/>
            </token>
        </expand>
        <param argument="--type" type="select" label="Mapper">
            <option value="quasi" selected="true">Quasi-mapping with selective alignment</option>
            <option value="fmd">Lightweight alignment by chains of exact matches</option>
            <option value="kmer">K-mer counting</option>
        </param>
        <param argument="--genome" type="data" format="@FASTA@" optional="true" label="Genome"
               help="It is a decoy: reads that fit it better than any transcript are not counted."/>
        <param argument="--gtf" type="data" format="@ANNOTATION@" optional="true" label="The genome's annotation"
               help="It gives the genes. With the genome, nascent RNA, DNA and the true ends of transcripts are modelled too."/>
        <param argument="--gencode" type="boolean" truevalue="--gencode" falsevalue="" label="Cut names at their first |"/>
        <param argument="--keepDuplicates" type="boolean" truevalue="--keepDuplicates" falsevalue=""
               label="Keep transcripts whose sequence repeats an earlier one"/>
    </xml>
    <token name="@INDEX_OPTIONS@"><![CDATA[
        @TRANSCRIPTS@
        --type $reference.type
        #if $reference.genome
            --genome '$reference.genome'
        #end if
        #if $reference.gtf
            --gtf '$reference.gtf'
        #end if
        $reference.gencode
        $reference.keepDuplicates
    ]]></token>

    <!-- Galaxy lists a job's outputs before it runs, and so cannot look into the index. -->
    <xml name="annotated_index">
        <param name="annotated" type="boolean" label="The index has a genome and its annotation"
               help="Such an index always models nascent RNA, DNA and ends. This adds their tables and that of genes to the history."/>
    </xml>
    <xml name="long_reads">
        <param argument="--ont" type="boolean" truevalue="--ont" falsevalue="" label="Long reads"
               help="Nanopore or PacBio. They take no bias models."/>
    </xml>

    <xml name="reads_reference">
        <conditional name="reference">
            <param name="kind" type="select" label="Reference">
                <option value="fasta" selected="true">Transcript sequences, indexed for this job</option>
                <option value="history">An index from the history</option>
                <option value="table">A built-in index</option>
            </param>
            <when value="fasta">
                <expand macro="index_options"/>
            </when>
            <when value="history">
                <param name="index" type="data" format="directory" label="Index" help="Made by quantplug index."/>
                <expand macro="annotated_index"/>
            </when>
            <when value="table">
                <param name="entry" type="select" label="Index">
                    <options from_data_table="quantplug_indexes">
                        <validator type="no_options" message="This server has no built-in index"/>
                    </options>
                </param>
                <expand macro="annotated_index"/>
            </when>
        </conditional>
        <param argument="--sketch" type="boolean" truevalue="--sketch" falsevalue="" label="Map by exact matches alone"
               help="For the quasi mapper: plain quasi-mapping, without alignment scores."/>
    </xml>

    <xml name="paired_types">
        <option value="IU">IU: pairs, unstranded</option>
        <option value="ISR">ISR: pairs, mate 1 on the reverse strand (dUTP)</option>
        <option value="ISF">ISF: pairs, mate 1 on the forward strand</option>
        <option value="OU">OU: outward pairs, unstranded</option>
        <option value="OSR">OSR: outward pairs, reverse</option>
        <option value="OSF">OSF: outward pairs, forward</option>
        <option value="MU">MU: mates on one strand, unstranded</option>
        <option value="MSR">MSR: mates on one strand, reverse</option>
        <option value="MSF">MSF: mates on one strand, forward</option>
    </xml>
    <xml name="single_types">
        <option value="U">U: single reads, unstranded</option>
        <option value="SR">SR: single reads, reverse (dUTP)</option>
        <option value="SF">SF: single reads, forward</option>
    </xml>
    <xml name="library_type">
        <param argument="--libType" type="select" label="Library type">
            <option value="A" selected="true">Detect it</option>
            <yield/>
        </param>
    </xml>

    <xml name="draws">
        <param name="number" type="integer" min="1" max="1000000" value="30" label="Number of replicates"/>
        <param argument="--seed" type="integer" min="0" value="0" label="Seed of the random draws"/>
    </xml>

    <xml name="quant_columns">
        <actions>
            <action name="column_names" type="metadata" default="Name,Length,EffectiveLength,TPM,NumReads"/>
        </actions>
    </xml>

    <!-- Whether the job models nascent RNA, DNA and ends. -->
    <xml name="if_modelled">
        <filter><![CDATA[
            len(leave_out or []) < 3 and (
                sample['genome'] and not sample['ont'] if sample['layout'] == 'genome'
                else sample['reference'].get('annotated') or (
                    sample['reference'].get('genome') and sample['reference']['type'] != 'kmer'
                    and (sample['reference']['gtf'] or (geneMap and geneMap.ext in '@ANNOTATION@'.split(',')))
                )
            )
        ]]></filter>
    </xml>

    <xml name="built_in_transcripts" tokens="mapper">
        <conditional name="reference">
            <conditional name="fasta">
                <param name="source" value="table"/>
                <param name="entry" value="example"/>
            </conditional>
            <param name="type" value="@MAPPER@"/>
        </conditional>
    </xml>
    <!-- Each test read was cut from one transcript and fits no other, so these are the true counts. -->
    <xml name="true_counts">
        <output name="transcripts" ftype="tabular">
            <assert_contents>
                <has_n_lines n="4"/>
                <has_line_matching expression="txA\t400\t[\d.]+\t[\d.]+\t30\.000"/>
                <has_line_matching expression="txB\t500\t[\d.]+\t[\d.]+\t20\.000"/>
                <has_line_matching expression="txC\t600\t[\d.]+\t[\d.]+\t10\.000"/>
            </assert_contents>
        </output>
    </xml>

    <xml name="true_genes">
        <output name="genes" ftype="tabular">
            <assert_contents>
                <has_line_matching expression="gene1\t.*\t50\.000"/>
                <has_line_matching expression="gene2\t.*\t10\.000"/>
            </assert_contents>
        </output>
    </xml>
    <!-- The test reads are all of mature RNA, with the annotated ends. -->
    <xml name="only_mature_rna">
        <output name="nascent" ftype="tabular">
            <assert_contents>
                <has_line_matching expression="gene1\t(49\.9|50\.0)\d+\t0\.\d+\t0\.\d+"/>
                <has_line_matching expression="gene2\t(9\.9|10\.0)\d+\t0\.\d+\t0\.\d+"/>
            </assert_contents>
        </output>
        <output name="ends" ftype="tabular">
            <assert_contents>
                <has_n_lines n="1"/>
                <has_text text="LengthChange"/>
            </assert_contents>
        </output>
    </xml>

    <xml name="citations">
        <citations>
            <citation type="doi">10.1038/nmeth.4197</citation>
            <citation type="doi">10.1093/bioinformatics/btx262</citation>
            <citation type="doi">10.1038/nbt.2862</citation>
        </citations>
    </xml>
</macros>
