// The parts of a command that the modules which quantify a sample have in common.

include { flagWith ; quoted } from './shell'

def libraryType(meta) {
    if (meta.strandedness == 'auto') {
        return 'A'
    }
    def strand = [forward: 'SF', reverse: 'SR'][meta.strandedness] ?: 'U'
    return meta.single_end || meta.long_reads ? strand : "I${strand}"
}

// Paired files come as mate 1 and mate 2 of each lane in turn.
def readFlags(meta, reads) {
    def files = [reads].flatten()
    if (meta.single_end) {
        return "--unmatedReads ${quoted(files)}"
    }
    if (files.size() % 2) {
        error("Sample '${meta.id}' is paired but has ${files.size()} files. Give both mates of each lane, or set meta.single_end.")
    }
    def mates = files.collate(2).transpose()
    return "--mates1 ${quoted(mates[0])} --mates2 ${quoted(mates[1])}"
}

// nf-core's pipelines collect these files from many samples, so each copy bears its sample's name.
def copySummaries(prefix) {
    return ['aux_info/meta_info.json', 'lib_format_counts.json']
        .collect { name -> "[ ! -f '${prefix}/${name}' ] || cp '${prefix}/${name}' '${prefix}_${name.tokenize('/').last()}'" }
        .join('; ')
}

// The flags for the six inputs of nf-core's module for salmon 1.10.
def inputFlags(meta, reads, index, gtf, transcript_fasta, alignment_mode, lib_type) {
    def sources = alignment_mode
        ? "--targets ${quoted(transcript_fasta)} --alignments ${quoted(reads)}"
        : "--index ${quoted(index)} ${readFlags(meta, reads)}"
    return "--libType ${quoted(lib_type ?: libraryType(meta))} ${flagWith('--geneMap', gtf)} ${meta.long_reads ? '--ont' : ''} ${sources}"
}
