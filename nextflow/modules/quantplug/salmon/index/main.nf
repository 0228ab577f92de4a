include { flagWith } from '../../shell'

// Stands in for nf-core's module for salmon 2. It keeps that module's names, which pipelines and their configurations use.
process SALMON_INDEX {
    tag "${meta.id}"
    label 'process_medium'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    tuple val(meta), path(transcript_fasta, stageAs: '_transcripts/*'), path(genome_fasta, stageAs: '_genome/*')

    output:
    tuple val(meta), path('salmon'), emit: index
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
