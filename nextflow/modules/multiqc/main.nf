process MULTIQC {
    label 'process_single'

    input:
    path results, stageAs: 'results/*'
    path versions, stageAs: 'software_mqc_versions.yml'

    output:
    path 'multiqc_report.html', emit: report
    path 'multiqc_data', emit: data

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    """
    multiqc --no-version-check --no-ai --fullnames --module salmon --module custom_content ${args} .
    """

    stub:
    """
    mkdir multiqc_data
    touch multiqc_report.html
    """
}
