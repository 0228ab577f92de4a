// Reads every sheet in --sheets, and writes each one's samples or its refusal to --output as JSON.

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
    file(params.output).text = groovy.json.JsonOutput.toJson(outcomes)
}
