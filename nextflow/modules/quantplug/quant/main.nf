include { plainName ; quoted } from '../shell'

process QUANTPLUG_QUANT {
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
    path 'versions.yml', emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    def files = [reads].flatten()
    def mates = files.collate(2).transpose()
    def sources = alignment_mode
        ? "--targets ${quoted(transcript_fasta)} --alignments ${quoted(files)}"
        : meta.single_end
            ? "--index ${quoted(index)} --unmatedReads ${quoted(files)}"
            : "--index ${quoted(index)} --mates1 ${quoted(mates[0])} --mates2 ${quoted(mates[1])}"
    if (!alignment_mode && !meta.single_end && files.size() % 2) {
        error("Sample '${meta.id}' is paired but has ${files.size()} files. Give both mates of each lane, or set meta.single_end.")
    }
    """
    quantplug quant \\
        --threads ${task.cpus} \\
        --libType ${quoted(lib_type ?: libraryType(meta))} \\
        ${gtf ? "--geneMap ${quoted(gtf)}" : ''} \\
        ${sources} \\
        ${args} \\
        --output '${prefix}'

    if [ -f '${prefix}/aux_info/meta_info.json' ]; then
        cp '${prefix}/aux_info/meta_info.json' '${prefix}_meta_info.json'
    fi
    if [ -f '${prefix}/lib_format_counts.json' ]; then
        cp '${prefix}/lib_format_counts.json' '${prefix}_lib_format_counts.json'
    fi

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """

    stub:
    prefix = plainName(task.ext.prefix ?: meta.id, task.process)
    """
    mkdir '${prefix}'
    touch '${prefix}'/{quant.sf,quant.h5,report.html} '${prefix}'_{meta_info,lib_format_counts}.json
    ${gtf ? "touch '${prefix}/quant.genes.sf'" : ''}

    printf '"%s":\\n    %s: %s\\n' '${task.process}' \$(quantplug --version) > versions.yml
    """
}

def libraryType(meta) {
    if (meta.strandedness == 'auto') {
        return 'A'
    }
    def strand = [forward: 'SF', reverse: 'SR'][meta.strandedness] ?: 'U'
    return meta.single_end ? strand : "I${strand}"
}
