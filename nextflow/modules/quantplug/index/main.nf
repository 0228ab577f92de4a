include { flagWith } from '../shell'

process QUANTPLUG_INDEX {
    tag "${meta.id}"
    label 'process_medium'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    tuple val(meta), path(transcript_fasta, stageAs: '_transcripts/*'), path(genome_fasta, stageAs: '_genome/*'), path(gtf, stageAs: '_gtf/*')

    output:
    tuple val(meta), path('quantplug'), emit: index
    path 'versions.yml', emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    """
    quantplug index \\
        --threads ${task.cpus} \\
        ${flagWith('--transcripts', transcript_fasta)} \\
        ${flagWith('--genome', genome_fasta)} \\
        ${flagWith('--gtf', genome_fasta ? gtf : [])} \\
        ${args} \\
        --index quantplug

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """

    stub:
    """
    mkdir quantplug
    touch quantplug/index.h5 quantplug/info.json quantplug/duplicate_clusters.tsv

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """
}
