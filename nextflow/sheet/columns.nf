// Which cell of a row is which: by the header, or without one by what the cells look like.

include { readRows } from './table'

def columnName(cell) {
    def names = [
        sample: 'sample', fastq1: 'fastq_1', fastq2: 'fastq_2', bam: 'bam',
        genomebam: 'genome_bam', strandedness: 'strandedness', longreads: 'long_reads',
    ]
    return names[cell.toLowerCase(Locale.ROOT).replaceAll(/[\s\h_.-]/, '')]
}

def isStrandWord(cell) {
    return cell ==~ /(?i)auto|forward|reverse|unstranded/
}

def isLibraryType(cell) {
    return cell ==~ /(?i)A|[IOM]?(U|SF|SR)/
}

def isAlignments(cell) {
    return cell ==~ /(?i).*\.(bam|sam|cram)/
}

def isFile(cell) {
    return isAlignments(cell) || cell ==~ /(?i).*\.(fastq|fq|fasta|fa|gz|bz2|xz|zst)/
}

// Each row as [line, sample, fastq_1, fastq_2, bam, genome_bam, strandedness, long_reads], with '' where it has none.
def readRecords(sheet) {
    def rows = readRows(sheet) { cell -> columnName(cell) || isStrandWord(cell) || isFile(cell) }
    def first_header = rows.findIndexOf { row -> isHeader(row) }
    def start = first_header >= 0 ? first_header : rows.findIndexOf { row -> namesFile(row) }
    if (start < 0) {
        error("${sheet}: it has no header, and no row with a sample and its file. Start it with: sample,fastq_1,fastq_2,strandedness")
    }
    rows.take(start).each { row ->
        if (namesFile(row) && row.cells.count { cell -> cell } > 1) {
            error("${sheet}, line ${row.line}: it looks like a sample, but is above the header. Move or delete it.")
        }
        log.info("${sheet}, line ${row.line}: taken as a title, not as a sample.")
    }
    def header = first_header >= 0 ? checkedHeader(sheet, rows[start]) : null
    // Sheets that were pasted together repeat their header.
    def body = rows.drop(start).findAll { row -> !header || !isHeader(row) }
    def other_header = rows.drop(start).find { row -> header && isHeader(row) && titlesOf(row) != titlesOf(rows[start]) }
    if (other_header) {
        error("${sheet}, line ${other_header.line}: it is a second header, with other columns. Keep one header.")
    }
    if (!body) {
        error("${sheet}: it has a header but no samples. Add a row for each sample.")
    }
    return body.collect { row ->
        def place = "${sheet}, line ${row.line}"
        def named = header ? byHeader(row.cells, header, rows[start].cells, place) : byContent(row.cells, place)
        [line: row.line, sample: '', fastq_1: '', fastq_2: '', bam: '', genome_bam: '', strandedness: '', long_reads: ''] + named
    }
}

def isHeader(row) {
    return row.cells.count { cell -> columnName(cell) } > 1 && !namesFile(row)
}

def titlesOf(row) {
    return row.cells.reverse().dropWhile { cell -> !cell }.collect { cell -> columnName(cell) ?: cell.toLowerCase(Locale.ROOT) }
}

def namesFile(row) {
    return row.cells.any { cell -> isFile(cell) }
}

def checkedHeader(sheet, row) {
    def header = row.cells.collect { cell -> columnName(cell) }
    def repeated = header.find { name -> name && header.count(name) > 1 }
    if (repeated) {
        error("${sheet}, line ${row.line}: there are two columns called ${repeated}. Keep one.")
    }
    if (!('sample' in header) || header.disjoint(['fastq_1', 'bam', 'genome_bam'])) {
        error("${sheet}, line ${row.line}: the header needs the column sample, and fastq_1, bam or genome_bam. Rename its columns.")
    }
    return header
}

// Other columns are left to `quantplug quantmerge`, unless they look like one of ours under a wrong name.
def byHeader(cells, header, titles, place) {
    def named = [:]
    cells.eachWithIndex { cell, column ->
        if (header[column]) {
            named[header[column]] = cell
        }
        else if (isFile(cell) || (isStrandWord(cell) && !('strandedness' in header && titles[column]))) {
            def where = titles[column] ? "the unknown column '${titles[column]}'" : 'a column without a name'
            error("${place}: '${cell}' is in ${where}. The columns are sample, fastq_1, fastq_2, bam, genome_bam, strandedness and long_reads.")
        }
    }
    def stray = cells.drop(titles.size()).find { cell -> cell }
    if (stray) {
        error("${place}: '${stray}' is beyond the header's last column. Put quotes around a cell that holds the separator, or name the column.")
    }
    return named
}

// The sample, its files, then perhaps its strandedness.
def byContent(cells, place) {
    def filled = cells.findAll { cell -> cell }
    def files = filled.drop(1).takeWhile { cell -> isFile(cell) }
    def rest = filled.drop(1 + files.size())
    if (isFile(filled[0]) || !files || files.size() > (files.any { cell -> isAlignments(cell) } ? 1 : 2) || rest.size() > 1) {
        error("${place}: without a header, a row must be a sample, one BAM or one or two FASTQ files, and its strandedness. Add a header.")
    }
    def columns = isAlignments(files[0]) ? ['bam'] : ['fastq_1', 'fastq_2']
    return [sample: filled[0], strandedness: rest[0] ?: ''] + [columns, files].transpose().collectEntries()
}
