<macros>
    <token name="@TOOL_VERSION@">0.1.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">24.0</token>
    <token name="@FASTA@">fasta,fasta.gz</token>
    <token name="@READS@">fastqsanger,fastqsanger.gz,fastqsanger.bz2,fastq,fastq.gz,fastq.bz2,fasta,fasta.gz</token>
    <token name="@THREADS@">--threads "\${GALAXY_SLOTS:-1}"</token>

    <xml name="requirements">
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
        </conditional>
    </xml>
    <!-- The tokens read their parameters from $reference. -->
    <token name="@TRANSCRIPTS@"><![CDATA[
        #if $reference.fasta.source == 'history'
            -t '$reference.fasta.dataset'
        #else
            -t '$reference.fasta.entry.fields.path'
        #end if
    ]]></token>

    <xml name="index_options">
        <expand macro="fasta_source"/>
        <param argument="--type" type="select" label="Mapper">
            <option value="quasi" selected="true">Quasi-mapping with selective alignment</option>
            <option value="fmd">Lightweight alignment by chains of exact matches</option>
            <option value="kmer">K-mer counting</option>
        </param>
        <param argument="--genome" type="data" format="@FASTA@" optional="true" label="Genome, as decoy"
               help="Reads that fit the genome better than any transcript are not counted."/>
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
        $reference.gencode
        $reference.keepDuplicates
    ]]></token>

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
            </when>
            <when value="table">
                <param name="entry" type="select" label="Index">
                    <options from_data_table="quantplug_indexes">
                        <validator type="no_options" message="This server has no built-in index"/>
                    </options>
                </param>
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

    <xml name="citations">
        <citations>
            <citation type="doi">10.1038/nmeth.4197</citation>
            <citation type="doi">10.1093/bioinformatics/btx262</citation>
            <citation type="doi">10.1038/nbt.2862</citation>
        </citations>
    </xml>
</macros>
