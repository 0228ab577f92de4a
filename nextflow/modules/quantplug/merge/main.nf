include { flagWith ; plainName ; quoted } from '../shell'

process QUANTPLUG_MERGE {
    tag "${meta.id}"
    label 'process_single'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    tuple val(meta), path(results, stageAs: '_results/*')
    val genes

    output:
    tuple val(meta), path("${prefix}.transcript_*.tsv"), emit: transcripts
    tuple val(meta), path("${prefix}.gene_*.tsv"), emit: genes, optional: true
    tuple val(meta), path("${prefix}.h5"), emit: cohort
    path 'versions.yml', emit: versions, topic: versions
    tuple val(meta), path("${prefix}.report.html"), emit: report, optional: true
    tuple val(meta), path("${prefix}.*.tsv"), emit: tables

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    // A sample sheet may come among the results, with its file's name in meta.sheet.
    def sheets = [results].flatten().findAll { path -> meta.sheet && path.toString() == "_results/${meta.sheet}".toString() }
    def folders = [results].flatten() - sheets
    """
    quantplug quantmerge \\
        --quants ${quoted(folders)} \\
        ${flagWith('--samples', sheets)} \\
        ${genes ? '--genes' : ''} \\
        --tables \\
        ${args} \\
        --output '${prefix}.h5'

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """

    stub:
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    """
    touch '${prefix}'.{h5,report.html,samples.tsv,qc.tsv} '${prefix}'.${genes ? '{transcript,gene}' : 'transcript'}_{counts,tpm,lengths}.tsv

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """
}
