// A sample sheet to samples, with every fault found before any job starts.

include { plainName } from '../modules/quantplug/shell'
include { isAlignments ; isLibraryType ; isStrandWord ; readRecords } from './columns'
include { existingFile ; holdsPairs ; realName } from './files'

// For each sample, in the sheet's order: [meta, files (mate 1 and mate 2 of each lane in turn), lib_type].
def readSamples(sheet) {
    def lanes = readRecords(sheet).collect { record -> checkedLane(sheet, record) }
    refuseRepeatedFiles(sheet, lanes)
    def by_sample = lanes.groupBy { lane -> lane.sample.toLowerCase(Locale.ROOT) }
    return by_sample.values().collect { own -> joinLanes(sheet, own) }
}

def checkedLane(sheet, record) {
    def place = "${sheet}, line ${record.line}"
    if (!record.sample) {
        error("${place}: the sample has no name. Give one in each row; rows with the same name are lanes.")
    }
    if (record.values().join().contains('\ufffd')) {
        error("${place}: it has letters of a code page that cannot be told. Save the sheet as UTF-8.")
    }
    // Names that look the same are the same, however their accents and spaces are stored.
    def sample = plainName(java.text.Normalizer.normalize(record.sample.replace('\u00a0', ' '), java.text.Normalizer.Form.NFC), place)
    if ([record.fastq_1, record.bam, record.genome_bam].count { name -> name } != 1 || (record.fastq_2 && !record.fastq_1)) {
        error("${place}: sample '${record.sample}' needs fastq_1 (with fastq_2 for pairs), bam or genome_bam, and only one of them.")
    }
    if (isAlignments(record.fastq_1) || isAlignments(record.fastq_2)) {
        error("${place}: sample '${record.sample}' has alignments in a fastq column. Put them in a column called bam, or genome_bam if they are to the genome.")
    }
    def strandedness = record.strandedness.toLowerCase(Locale.ROOT) ?: 'auto'
    if (!isStrandWord(strandedness) && !isLibraryType(strandedness)) {
        error("${place}: the strandedness is '${record.strandedness}'. Give auto, forward, reverse, unstranded, or a library type such as ISR.")
    }
    def long_reads = record.long_reads ==~ /(?i)yes|true|1/
    if (!long_reads && !(record.long_reads ==~ /(?i)no|false|0|/)) {
        error("${place}: long_reads is '${record.long_reads}'. Give yes or no.")
    }
    if (long_reads && record.fastq_1) {
        error("${place}: long reads must be aligned first, as by minimap2. Give that file as bam or genome_bam.")
    }
    def names = [record.fastq_1, record.fastq_2, record.bam, record.genome_bam].findAll { name -> name }
    def files = names.collect { name -> existingFile(name, [sheet.parent, workflow.launchDir], place) }
    def folder = files.find { path -> path.isDirectory() }
    if (folder) {
        error("${place}: ${folder} is a folder. Give a row for each file or pair of files in it.")
    }
    def kind = record.genome_bam ? 'genome alignments' : record.bam ? 'alignments' : record.fastq_2 ? 'pairs' : 'single reads'
    def length = long_reads ? 'long reads' : 'short reads'
    return [line: record.line, sample: sample, kind: kind, length: length, strandedness: strandedness, files: files]
}

def refuseRepeatedFiles(sheet, lanes) {
    def first_lines = [:]
    lanes.each { lane ->
        lane.files.each { path ->
            def earlier = first_lines.put(realName(path), lane.line)
            if (earlier) {
                error("${sheet}, line ${lane.line}: ${path} is already given on line ${earlier}. Give each file once.")
            }
        }
    }
}

def joinLanes(sheet, lanes) {
    def first = lanes[0]
    ['sample', 'kind', 'length', 'strandedness'].each { key ->
        def other = lanes.find { lane -> lane[key] != first[key] }
        if (other) {
            error("${sheet}, lines ${first.line} and ${other.line}: lanes of '${first.sample}' differ, with '${first[key]}' and '${other[key]}'. Make them agree, or give the samples different names.")
        }
    }
    def place = "${sheet}, line ${first.line}"
    def aligned = first.kind in ['alignments', 'genome alignments']
    def long_reads = first.length == 'long reads'
    def paired = aligned && !long_reads ? holdsPairs(first.files[0]) : first.kind == 'pairs'
    def lib_type = isLibraryType(first.strandedness) ? first.strandedness.toUpperCase(Locale.ROOT) : ''
    if (paired == null && !lib_type && first.strandedness != 'auto') {
        error("${place}: '${first.strandedness}' depends on whether ${first.files[0].name} holds pairs, and it has no BAM record to tell. Give auto, or a library type such as ISR or SR.")
    }
    if (paired != null && !(lib_type in ['', 'A']) && paired != (lib_type[0] in ['I', 'O', 'M'])) {
        error("${place}: ${lib_type} is not a library type for ${paired ? 'pairs' : 'single reads'}. Give auto, forward, reverse or unstranded.")
    }
    return [
        meta: [
            id: first.sample, single_end: paired == false, strandedness: first.strandedness,
            aligned: aligned, to_genome: first.kind == 'genome alignments', long_reads: long_reads,
        ],
        files: lanes.collectMany { lane -> lane.files },
        lib_type: lib_type,
    ]
}
