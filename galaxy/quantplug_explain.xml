<tool id="quantplug_explain" name="quantplug explain" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>shows the evidence behind a gene's numbers</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code" use_shared_home="true"><![CDATA[
        #import shlex
        quantplug explain ${shlex.quote(str($gene).strip())}
        #for $sample in $results
            '$sample'
        #end for
        #for $sample in $results
            ${shlex.quote('--names=' + str($sample.element_identifier))}
        #end for
        #if $conditions
            #for $condition in str($conditions).split(',')
                ${shlex.quote('--conditions=' + $condition.strip())}
            #end for
        #end if
        --output gene.html
    ]]></command>
    <inputs>
        <!-- Both texts are quoted in the command. Galaxy's own sanitizer would change names such as those of GENCODE. -->
        <param name="gene" type="text" optional="false" label="Gene" help="Its name, its symbol, or one of its transcripts.">
            <sanitizer sanitize="false"/>
            <validator type="regex" message="Give one name, which does not start with a dash"> *[^\s-][^\t\r\n]*\Z</validator>
        </param>
        <param name="results" type="data" format="h5" multiple="true" label="HDF5 results of quantplug quant"
               help="All must be of one index."/>
        <param argument="--conditions" type="text" optional="true" label="Conditions"
               help="One for each result, in their order and with commas between. The samples of a condition are added up.">
            <sanitizer sanitize="false"/>
            <validator type="regex" message="Give one line">[^\t\r\n]*\Z</validator>
        </param>
    </inputs>
    <outputs>
        <data name="page" format="html" from_work_dir="gene.html" label="${tool.name} on ${on_string}"/>
    </outputs>
    <tests>
        <test expect_num_outputs="1">
            <param name="gene" value="txB"/>
            <!-- tests/on_server.sh makes this file. -->
            <param name="results" value="result.h5" ftype="h5"/>
            <param name="conditions" value="wild type"/>
            <output name="page" ftype="html">
                <assert_contents>
                    <has_text text="gene1"/>
                    <has_text text="txA"/>
                    <has_text text="wild type"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Shows on one page why a gene got its numbers in the results of **quantplug quant**.

**Output**

The page has each isoform's estimate and interval, the fragments that fit it alone, and other genes that compete for the
reads. If the index had an annotation, it also draws the exons, with observed and fitted coverage and junction counts.
    ]]></help>
    <expand macro="citations"/>
</tool>
