include { copySummaries ; inputFlags } from '../../sample'
include { plainName } from '../../shell'

// Stands in for the module in nf-core/rnaseq 3.24, which has six inputs. It keeps that module's names.
process SALMON_QUANT {
    tag "${meta.id}"
    label 'process_medium'

    // No image or Conda package is published: set `container` or `conda` in the configuration.

    input:
    tuple val(meta), path(reads, stageAs: '_reads/?/*')
    path index, stageAs: '_index/*'
    path gtf, stageAs: '_gtf/*'
    path transcript_fasta, stageAs: '_transcripts/*'
    val alignment_mode
    val lib_type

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
    """
    quantplug quant \\
        --threads ${task.cpus} \\
        ${inputFlags(meta, reads, index, gtf, transcript_fasta, alignment_mode, lib_type)} \\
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
