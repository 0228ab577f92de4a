// Reads every sheet in --sheets, and writes each one's samples or its refusal to --output as JSON.
// It also says which of the files in the folder `genes` are annotations.

include { isAnnotation } from '../sheet/files'
include { readSamples } from '../sheet/samples'

def outcome(sheet) {
    try {
        return readSamples(sheet).collect { sample ->
            sample.meta + [lib_type: sample.lib_type, files: sample.files.collect { path -> path.name }]
        }
    }
    catch (refusal) {
        return rootCause(refusal).message
    }
}

def rootCause(failure) {
    return failure.cause ? rootCause(failure.cause) : failure
}

workflow {
    def outcomes = files("${params.sheets}/*.csv").collectEntries { sheet -> [sheet.baseName, outcome(sheet)] }
    outcomes.annotations = files("${params.sheets}/genes/*").collectEntries { path -> [path.name, isAnnotation(path)] }
    file(params.output).text = groovy.json.JsonOutput.toJson(outcomes)
}
