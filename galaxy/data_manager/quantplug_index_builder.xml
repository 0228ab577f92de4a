<tool id="quantplug_index_builder" name="quantplug index builder" tool_type="manage_data" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>adds a built-in index</description>
    <macros>
        <import>../macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code" use_shared_home="true"><![CDATA[
        quantplug index @THREADS@ @INDEX_OPTIONS@ --index '$out_file.extra_files_path' &&
        cp '$new_row' '$out_file'
    ]]></command>
    <configfiles>
        <configfile name="new_row"><![CDATA[#import json
#set $row = dict(value=str($value), dbkey=str($dbkey), name=str($name), path='.')
${json.dumps(dict(data_tables=dict(quantplug_indexes=[$row])))}
]]></configfile>
    </configfiles>
    <inputs>
        <param name="value" type="text" optional="false" label="Identifier" help="Such as gencode_46. It also names the index's folder.">
            <validator type="regex" message="Use letters, digits and _ . -, and start with a letter or a digit">[A-Za-z0-9][A-Za-z0-9_.-]*\Z</validator>
            <validator type="value_not_in_data_table" table_name="quantplug_indexes" metadata_column="value" message="An index already has this identifier"/>
        </param>
        <param name="name" type="text" optional="false" label="Name that users see" help="Say whether it has a genome and its annotation.">
            <!-- It goes only into the JSON, and never into the command. -->
            <sanitizer sanitize="false"/>
            <validator type="regex" message="Give one line, without tabs">[^\t\r\n]+\Z</validator>
        </param>
        <param name="dbkey" type="text" value="?" optional="false" label="Genome build" help="Such as hg38.">
            <validator type="regex" message="Use letters, digits and _ . - ?">[A-Za-z0-9_.?-]+\Z</validator>
        </param>
        <section name="reference" title="Reference" expanded="true">
            <expand macro="index_options"/>
        </section>
    </inputs>
    <outputs>
        <data name="out_file" format="data_manager_json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="1">
            <param name="value" value="tested"/>
            <param name="name" value="Three transcripts"/>
            <section name="reference">
                <conditional name="fasta">
                    <param name="dataset" value="transcripts.fa" ftype="fasta"/>
                </conditional>
            </section>
            <output name="out_file" ftype="data_manager_json">
                <assert_contents>
                    <has_json_property_with_text property="value" text="tested"/>
                    <has_json_property_with_text property="name" text="Three transcripts"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Builds an index as **quantplug index** does, and adds it to the data table ``quantplug_indexes``. Every user can then
choose it in **quantplug quant**, as a built-in index.
    ]]></help>
    <expand macro="citations"/>
</tool>
