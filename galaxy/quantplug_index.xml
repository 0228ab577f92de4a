<tool id="quantplug_index" name="quantplug index" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>builds an index of transcripts</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <!-- With a home of its own, each job would compile its kernels again. -->
    <command detect_errors="exit_code" use_shared_home="true"><![CDATA[
        quantplug index @THREADS@ @INDEX_OPTIONS@ --index '$index.extra_files_path' &&
        cp '$index.extra_files_path/info.json' '$index'
    ]]></command>
    <inputs>
        <section name="reference" title="Reference" expanded="true">
            <expand macro="index_options"/>
        </section>
    </inputs>
    <outputs>
        <data name="index" format="directory" label="${tool.name} on ${on_string}"/>
    </outputs>
    <tests>
        <test expect_num_outputs="1">
            <section name="reference">
                <conditional name="fasta">
                    <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                </conditional>
                <param name="genome" value="genome.fa" ftype="fasta"/>
            </section>
            <output name="index" ftype="directory">
                <assert_contents>
                    <has_json_property_with_value property="num_decoys" value="1"/>
                    <has_json_property_with_value property="keep_duplicates" value="false"/>
                    <has_text text="08ccc6a4035de0cadb3acb2a665875b596606e67f5a0146c79b6879ce23205c3"/>
                </assert_contents>
            </output>
        </test>
        <test expect_num_outputs="1">
            <section name="reference">
                <conditional name="fasta">
                    <param name="source" value="table"/>
                    <param name="entry" value="example"/>
                </conditional>
                <param name="keepDuplicates" value="true"/>
            </section>
            <output name="index" ftype="directory">
                <assert_contents>
                    <has_json_property_with_value property="num_decoys" value="0"/>
                    <has_json_property_with_value property="keep_duplicates" value="true"/>
                    <has_text text="08ccc6a4035de0cadb3acb2a665875b596606e67f5a0146c79b6879ce23205c3"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Builds an index of transcript sequences for **quantplug quant**. That tool can also index a FASTA itself;
building the index here saves doing so for every sample.

The mapper is chosen here, since each has its own kind of index. With a genome as decoy, reads from introns and
unannotated loci are not given to transcripts that resemble them.

Give the genome's annotation too. The index then knows the genes, and every sample gets the model of nascent RNA, DNA
and the true ends of transcripts. The transcripts themselves can then be taken from the genome.

**Output**

A directory dataset that holds the index, with the digests of the reference in ``info.json``.
    ]]></help>
    <expand macro="citations"/>
</tool>
