// The files that a sheet or a parameter names.

// `name` may be relative to any of `folders`. `place` says where it was written, for messages.
def existingFile(name, folders, place) {
    refuseUnsafe(name, place)
    def is_absolute = name.startsWith('/') || name.contains('://')
    def candidates = is_absolute ? [file(name)] : folders.collect { folder -> folder.resolve(name).normalize() }
    def found = candidates.findAll { path -> path.exists() }.unique { path -> realName(path) }
    if (!found) {
        error("${place}: there is no file ${candidates.unique().join(' or ')}. Check the path.")
    }
    if (found.size() > 1) {
        error("${place}: '${name}' could be ${found.join(' or ')}. Give its whole path.")
    }
    refuseUnsafe(found[0].toString(), place)
    return found[0]
}

def realName(path) {
    return path.scheme == 'file' ? path.toRealPath().toString() : path.toUriString()
}

// Nextflow puts paths in its own scripts, where the shell would expand these.
def refuseUnsafe(name, place) {
    def unsafe = name.find(/[$`\\*?\[\]{}\p{Cntrl}]/)
    if (unsafe) {
        error("${place}: the path '${name}' has the character ${unsafe}, which Nextflow cannot pass on as text. Rename it, or link to it.")
    }
}

// Whether the first record of a BAM file is one of a pair, or null if that cannot be read.
def holdsPairs(bam) {
    try {
        return bam.withInputStream { stream ->
            def data = new DataInputStream(new java.util.zip.GZIPInputStream(stream))
            if (new String(data.readNBytes(4), 'ISO-8859-1') != 'BAM\u0001') {
                return null
            }
            data.skipNBytes(Integer.reverseBytes(data.readInt()))
            // After the header's text, each reference is a counted name and a length. A record's flags are 18 bytes in.
            Integer.reverseBytes(data.readInt()).times { _reference -> data.skipNBytes(Integer.reverseBytes(data.readInt()) + 4) }
            data.skipNBytes(18)
            return data.readUnsignedByte() % 2 == 1
        }
    }
    catch (_unreadable) {
        return null
    }
}

// Whether a file is a GTF or GFF3, and not a table of transcripts and genes. Where Java cannot unpack it, its name tells.
def isAnnotation(path) {
    if (path.name ==~ /(?i).*\.(bz2|xz|zst)/) {
        return path.name ==~ /(?i).*\.g[tf]f3?\.\w+/
    }
    def is_gzip = path.withInputStream { stream -> stream.read() == 0x1f && stream.read() == 0x8b }
    return path.withInputStream { stream ->
        def text = is_gzip ? new java.util.zip.GZIPInputStream(stream) : stream
        // A feature has nine columns, with its start and end in the fourth and fifth, and its strand in the seventh.
        text.newReader('ISO-8859-1').lines().limit(10000).anyMatch { line -> line ==~ /([^\t]*\t){3}\d+\t\d+\t[^\t]*\t[-+.?]\t[.012]\t.*/ }
    }
}
