include { flagWith } from '../../shell'

// Stands in for the module in nf-core/rnaseq 3.24, which takes two bare paths. It keeps that module's names.
process SALMON_INDEX {
    tag "${transcript_fasta}"
    label 'process_medium'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    path genome_fasta, stageAs: '_genome/*'
    path transcript_fasta, stageAs: '_transcripts/*'

    output:
    path 'salmon', emit: index
    tuple val("${task.process}"), val('quantplug'), eval('quantplug --version | cut -d " " -f 2'), emit: versions_salmon, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    """
    quantplug index \\
        --threads ${task.cpus} \\
        ${flagWith('--transcripts', transcript_fasta)} \\
        ${flagWith('--genome', genome_fasta)} \\
        ${args} \\
        --index salmon
    """

    stub:
    """
    mkdir salmon
    touch salmon/{index.h5,info.json,duplicate_clusters.tsv}
    """
}
