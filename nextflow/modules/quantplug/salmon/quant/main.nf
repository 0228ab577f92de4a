include { copySummaries ; readFlags } from '../../sample'
include { flagWith ; plainName ; quoted } from '../../shell'

// Stands in for nf-core's module for salmon 2. It keeps that module's names, which pipelines and their configurations use.
// As there, the library type is detected unless ext.args gives --libType.
process SALMON_QUANT {
    tag "${meta.id}"
    label 'process_medium'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    tuple val(meta), path(reads, stageAs: '_reads/?/*')
    tuple val(meta2), path(index, stageAs: '_index/*'), path(gtf, stageAs: '_gtf/*'), path(transcript_fasta, stageAs: '_transcripts/*')

    output:
    tuple val(meta), path("${prefix}"), emit: results
    tuple val(meta), path('*info.json'), emit: json_info, optional: true
    tuple val(meta), path('*lib_format_counts.json'), emit: lib_format_counts, optional: true
    tuple val("${task.process}"), val('quantplug'), eval('quantplug --version | cut -d " " -f 2'), emit: versions_salmon, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    def aligned = [reads].flatten().first().toString() ==~ /(?i).*\.(bam|sam|cram)/
    if (aligned ? !transcript_fasta : !index) {
        error("Sample '${meta.id}' has ${aligned ? 'alignments, which need transcript_fasta' : 'reads, which need an index'}. Give it in the second input.")
    }
    def sources = aligned
        ? "--targets ${quoted(transcript_fasta)} --alignments ${quoted(reads)}"
        : "--index ${quoted(index)} ${readFlags(meta, reads)}"
    """
    quantplug quant \\
        --threads ${task.cpus} \\
        ${flagWith('--geneMap', gtf)} \\
        ${sources} \\
        ${args} \\
        --output '${prefix}'

    ${copySummaries(prefix)}
    """

    stub:
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    """
    mkdir '${prefix}'
    touch '${prefix}'/{quant.sf,quant.h5,report.html} '${prefix}'_{meta_info,lib_format_counts}.json
    ${gtf ? "touch '${prefix}/quant.genes.sf'" : ''}
    """
}
