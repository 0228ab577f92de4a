<data_managers>
    <data_manager tool_file="data_manager/quantplug_index_builder.xml" id="quantplug_index_builder">
        <data_table name="quantplug_indexes">
            <output>
                <column name="value"/>
                <column name="dbkey"/>
                <column name="name"/>
                <column name="path" output_ref="out_file">
                    <move type="directory">
                        <target base="${GALAXY_DATA_MANAGER_DATA_PATH}">quantplug/${value}</target>
                    </move>
                    <value_translation>${GALAXY_DATA_MANAGER_DATA_PATH}/quantplug/${value}</value_translation>
                    <value_translation type="function">abspath</value_translation>
                </column>
            </output>
        </data_table>
    </data_manager>
</data_managers>
