// A sample sheet to per-sample results, cohort matrices and a MultiQC report. See docs/pipelines.md.

include { QUANTPLUG_INDEX } from './modules/quantplug/index'
include { QUANTPLUG_QUANT } from './modules/quantplug/quant'
include { QUANTPLUG_MERGE } from './modules/quantplug/merge'
include { MULTIQC } from './modules/multiqc'
include { readSamples } from './sheet/samples'
include { existingFile } from './sheet/files'

workflow {
    checkParameters()
    def samples = readSamples(parameterFile('input'))
    def transcripts = parameterFile('transcripts')
    def genome = parameterFile('genome')
    def gtf = parameterFile('gtf')
    def has_reads = samples.any { sample -> !sample.meta.aligned }
    def has_alignments = samples.any { sample -> sample.meta.aligned }
    if (has_alignments && !transcripts) {
        error('The sheet has BAM files. Give --transcripts, the FASTA that they were aligned to.')
    }

    def versions = channel.empty()
    def index = channel.value(parameterFile('index'))
    if (has_reads && !params.index) {
        // A BAM sample has a row for every transcript, so beside one the index must keep them all.
        def reference = [id: 'reference', keep_duplicates: has_alignments]
        QUANTPLUG_INDEX(channel.value([reference, transcripts, genome, transcripts ? [] : gtf]))
        index = QUANTPLUG_INDEX.out.index.map { _meta, folder -> folder }
        versions = QUANTPLUG_INDEX.out.versions
    }

    def inputs = channel.fromList(samples)
        .combine(index.map { folder -> [[folder: folder]] })
        .multiMap { sample, built ->
            reads: [sample.meta, sample.files]
            index: sample.meta.aligned ? [] : built.folder
            transcripts: sample.meta.aligned ? transcripts : []
            aligned: sample.meta.aligned
            lib_type: sample.lib_type
        }
    QUANTPLUG_QUANT(inputs.reads, inputs.index, gtf, inputs.transcripts, inputs.aligned, inputs.lib_type)

    // In the sheet's order, whichever finishes first: the columns are predictable, and -resume finds its cache.
    def order = samples.collect { sample -> sample.meta.id }
    def results = QUANTPLUG_QUANT.out.results
        .toSortedList { a, b -> order.indexOf(a[0].id) <=> order.indexOf(b[0].id) }
        .filter { finished -> finished.size() == order.size() }
        .map { finished -> finished.collect { _meta, folder -> folder } }
    QUANTPLUG_MERGE(results.map { folders -> [[id: 'cohort'], folders] }, params.gtf ? true : false)

    def software = versions
        .mix(QUANTPLUG_QUANT.out.versions, QUANTPLUG_MERGE.out.versions)
        .map { listed -> listed.text }
        .unique()
        .collectFile(name: 'versions.yml', sort: true, storeDir: "${params.outdir}/pipeline_info")
    if (!isOn(params.skip_multiqc)) {
        MULTIQC(results, software)
    }
}

def parameterFile(name) {
    return params[name] ? existingFile(params[name].toString(), [workflow.launchDir], "--${name}") : []
}

def isOn(value) {
    return value.toString() == 'true'
}

def checkParameters() {
    def known = [
        'input', 'outdir', 'transcripts', 'genome', 'gtf', 'index', 'index_args', 'quant_args',
        'skip_multiqc', 'container', 'multiqc_container', 'conda_env', 'queue',
    ]
    params.each { name, value ->
        if (!(name in known)) {
            error("There is no parameter --${name}. The parameters are --${known.join(', --')}.")
        }
        if (name != 'skip_multiqc' && isOn(value)) {
            error("--${name} has no value. Write --${name}='VALUE', with the = if the value starts with a dash.")
        }
    }
    if (!params.input) {
        error('Give --input, a sample sheet with the columns sample, fastq_1, fastq_2 and strandedness.')
    }
    if (!params.index && !params.transcripts && !(params.genome && params.gtf)) {
        error('Give a reference: --transcripts FASTA, or --genome FASTA with --gtf GTF, or --index FOLDER.')
    }
    if (params.index && (params.genome || params.index_args)) {
        error('--genome and --index_args are for building an index. Leave out either them or --index.')
    }
    def profiles = workflow.profile.tokenize(',')
    if (workflow.containerEngine || 'awsbatch' in profiles) {
        requireParameter('container', 'an image of quantplug. None is published; docs/pipelines.md says how to build one')
        if (!isOn(params.skip_multiqc)) {
            requireParameter('multiqc_container', 'an image of MultiQC, or --skip_multiqc')
        }
    }
    if ('conda' in profiles) {
        requireParameter('conda_env', 'an environment with quantplug. No package is published; docs/pipelines.md says how to build one')
    }
    if ('awsbatch' in profiles) {
        requireParameter('queue', 'the AWS Batch job queue')
    }
}

def requireParameter(name, meaning) {
    if (!params[name]) {
        error("-profile ${workflow.profile} needs --${name}: ${meaning}.")
    }
}
