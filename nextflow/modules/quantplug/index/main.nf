include { quoted } from '../shell'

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
    def source = transcript_fasta ? "--transcripts ${quoted(transcript_fasta)}" : "--gtf ${quoted(gtf)}"
    def decoy = genome_fasta ? "--genome ${quoted(genome_fasta)}" : ''
    """
    quantplug index \\
        --threads ${task.cpus} \\
        ${source} \\
        ${decoy} \\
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
