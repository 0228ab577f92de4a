include { plainName ; quoted } from '../shell'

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

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    """
    merge() {
        quantplug quantmerge --quants ${quoted(results)} ${args} "\$@"
    }

    merge --output '${prefix}.h5'
    for level in transcript ${genes ? 'gene' : ''}; do
        genes=\$([ \$level = transcript ] || echo --genes)
        merge \$genes --noReport --column numreads --output '${prefix}'.\${level}_counts.tsv
        merge \$genes --noReport --column tpm --output '${prefix}'.\${level}_tpm.tsv
        merge \$genes --noReport --column elen --output '${prefix}'.\${level}_lengths.tsv
    done

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """

    stub:
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    """
    touch '${prefix}'.{h5,report.html} '${prefix}'.${genes ? '{transcript,gene}' : 'transcript'}_{counts,tpm,lengths}.tsv

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """
}
