<tool id="quantplug_merge" name="quantplug merge" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>joins the results of samples into a matrix</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
        #import shlex
        quantplug quantmerge
        #for $sample in $quants
            --quants '$sample' ${shlex.quote('--names=' + str($sample.element_identifier))}
        #end for
        #if $samples
            --samples '$samples'
        #end if
        #if $product.kind == 'table'
            --column $product.column $product.genes --output merged.tsv
        #else
            --tables --output cohort.h5
        #end if
        --report report.html
    ]]></command>
    <inputs>
        <param argument="--quants" type="data" format="tabular,h5" multiple="true" label="Results of quantplug quant"
               help="Each sample is named after its collection element, or after its dataset with odd characters replaced."/>
        <param argument="--samples" type="data" format="tabular,csv,tsv" optional="true" label="Sample sheet"
               help="A column called sample with those names, and others such as condition. They colour the report's principal components."/>
        <conditional name="product">
            <param name="kind" type="select" label="Output">
                <option value="table" selected="true">A table with a column for each sample</option>
                <option value="cohort">All the matrices, and an HDF5 cohort file (from HDF5 results)</option>
            </param>
            <when value="table">
                <param argument="--column" type="select" label="Values">
                    <option value="tpm" selected="true">TPM</option>
                    <option value="numreads">Estimated fragments</option>
                    <option value="elen">Effective length</option>
                    <option value="len">Length</option>
                </param>
                <param argument="--genes" type="boolean" truevalue="--genes" falsevalue="" label="Take the genes of HDF5 results"
                       help="Tables of genes are merged as they are, without this."/>
            </when>
            <when value="cohort"/>
        </conditional>
    </inputs>
    <outputs>
        <data name="table" format="tabular" from_work_dir="merged.tsv" label="${tool.name} on ${on_string}: table">
            <filter>product['kind'] == 'table'</filter>
        </data>
        <data name="cohort" format="h5" from_work_dir="cohort.h5" label="${tool.name} on ${on_string}: cohort">
            <filter>product['kind'] == 'cohort'</filter>
        </data>
        <collection name="tables" type="list" label="${tool.name} on ${on_string}: matrices">
            <discover_datasets pattern="cohort\.(?P&lt;designation&gt;.+)\.tsv" format="tabular"/>
            <filter>product['kind'] == 'cohort'</filter>
        </collection>
        <data name="report" format="html" from_work_dir="report.html" label="${tool.name} on ${on_string}: report"/>
    </outputs>
    <tests>
        <test expect_num_outputs="2">
            <param name="quants" value="liver.sf,brain.sf" ftype="tabular"/>
            <conditional name="product">
                <param name="column" value="numreads"/>
            </conditional>
            <output name="table" ftype="tabular">
                <assert_contents>
                    <has_n_lines n="3"/>
                    <has_line_matching expression="Name\tliver.sf\tbrain.sf"/>
                    <has_line_matching expression="txA\t30(\.0+)?\t2\.50*"/>
                    <has_line_matching expression="txB\t20(\.0+)?\t15(\.0+)?"/>
                </assert_contents>
            </output>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="liver.sf"/>
                    <has_text text="brain.sf"/>
                </assert_contents>
            </output>
        </test>
        <test expect_num_outputs="3">
            <param name="quants" value="liver.sf,brain.sf" ftype="tabular"/>
            <param name="samples" value="samples.tsv" ftype="tabular"/>
            <conditional name="product">
                <param name="kind" value="cohort"/>
            </conditional>
            <output_collection name="tables" type="list">
                <element name="samples" ftype="tabular">
                    <assert_contents>
                        <has_line_matching expression="liver\.sf\tfed"/>
                    </assert_contents>
                </element>
                <element name="transcript_counts" ftype="tabular">
                    <assert_contents>
                        <has_line_matching expression="txA\t30\t2\.5"/>
                    </assert_contents>
                </element>
            </output_collection>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="Principal components, by condition"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Joins the results of **quantplug quant** for several samples. It takes their tables of transcripts or genes
(salmon's too), or their HDF5 results.

**Output**

Either a table with a row for each transcript or gene and a column for each sample, or the whole cohort. That is
one HDF5 file, and a collection with the matrices of counts, TPM and effective lengths. Where the results have genes, it
also has their matrices with symbols and biotypes, tx2gene, isoform shares and nascent counts.

A report compares the samples on one page, and names those that stand apart. Tables hold only the abundances, so give it
the HDF5 results to see each sample's assigned share, library type, fragment length, bias and composition too.
    ]]></help>
    <expand macro="citations"/>
</tool>
