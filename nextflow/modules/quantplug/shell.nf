// How names get into the modules' commands without becoming code.

def quoted(words) {
    return [words].flatten().collect { word -> "'" + word.toString().replace("'", "'\\''") + "'" }.join(' ')
}

// A flag and its files, or nothing if there are none.
def flagWith(flag, files) {
    return files ? "${flag} ${quoted(files)}" : ''
}

// Output names also reach Nextflow's own scripts and glob patterns, where quoting cannot protect them.
def plainName(name, place) {
    if (!(name.toString() ==~ /[\p{L}\p{N}][\p{L}\p{M}\p{N} ._+-]*/)) {
        error("${place}: the name '${name}' cannot be used. Start it with a letter or digit, and go on with those, spaces and . _ + -")
    }
    return name.toString()
}
