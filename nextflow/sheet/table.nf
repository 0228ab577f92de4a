// A small table as people and spreadsheets save it, to rows of cells.

def readText(path) {
    def bytes = path.bytes
    def head = new String(bytes, 'ISO-8859-1')
    if (head.startsWith('\u001f\u008b')) {
        bytes = new java.util.zip.GZIPInputStream(new ByteArrayInputStream(bytes)).readAllBytes()
        head = new String(bytes, 'ISO-8859-1')
    }
    def encoding = wideEncoding(head) ?: 'UTF-8'
    def text = new String(bytes, encoding)
    if (text =~ /[\x00-\x08]/ || text.trim().startsWith('<')) {
        error("${path}: this is a workbook, a web page or other data, not a text table. Save it as CSV.")
    }
    if (encoding == 'UTF-8' && text.contains('\ufffd')) {
        // Western text has no long runs of accents. Those are another code page or stray UTF-8, and stay unreadable.
        text = new String(bytes, 'windows-1252').replaceAll(/[^\x00-\x7f]{3,}|[\xc2\xc3][^\x00-\x7f]/, '\ufffd')
        log.warn("${path} is not UTF-8, and is read as Western Windows text. If names look wrong, save it as UTF-8.")
    }
    return text
}

// By its byte-order mark, or by where the zero bytes of its first characters are.
def wideEncoding(head) {
    def starts = [
        'UTF-32LE': /(?s)^(\xff\xfe\x00\x00|[^\x00]\x00{3})/,
        'UTF-32BE': /(?s)^(\x00\x00\xfe\xff|\x00{3}[^\x00])/,
        'UTF-16LE': /(?s)^(\xff\xfe|([^\x00]\x00){2})/,
        'UTF-16BE': /(?s)^(\xfe\xff|(\x00[^\x00]){2})/,
    ]
    return starts.find { _encoding, start -> (head =~ start).find() }?.key
}

def trimmed(cell) {
    return cell.replaceAll(/^[\s\h\x{200b}\x{feff}]+|[\s\h\x{200b}\x{feff}\x1a]+$/, '')
}

// Each row that is neither empty nor a comment, as [line: its number, cells: its cells].
def splitRows(text, delimiter) {
    def cell = "(?: *\"((?:[^\"]++|\"\")*+)\" *|([^${delimiter}\\n]*))(${delimiter}|\\n)"
    def rows = []
    def line = 1
    def starts_row = true
    def lines = text.replace('\ufeff', '').replaceAll(/\r+\n|\r/, '\n') + '\n'
    (lines =~ cell).each { whole, inside_quotes, bare, end ->
        if (starts_row) {
            rows << [line: line, cells: []]
        }
        rows[-1].cells << trimmed(bare != null ? bare : inside_quotes.replace('""', '"'))
        starts_row = end == '\n'
        line += whole.count('\n')
    }
    return rows.findAll { row -> row.cells.any() && !row.cells[0].startsWith('#') && !row.cells[0].startsWith('sep=') }
}

// The rows under whichever of comma, semicolon and tab gives the most cells that `expected` accepts.
def readRows(path, expected) {
    def text = readText(path)
    def readings = [commas: ',', semicolons: ';', tabs: '\t'].collect { name, delimiter ->
        def rows = splitRows(text, delimiter)
        def cells = rows.findAll { row -> row.cells.count { cell -> cell } > 1 }.collectMany { row -> row.cells }
        [name: name, rows: rows, score: cells.count { cell -> expected.call(cell) }]
    }
    def top = readings.collect { reading -> reading.score }.max()
    def best = readings.findAll { reading -> reading.score == top }
    if (top > 0 && best.size() > 1) {
        error("${path}: its cells could be separated by ${best[0].name} or by ${best[1].name}. Use one of them throughout.")
    }
    return top > 0 ? best[0].rows : []
}
