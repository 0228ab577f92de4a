// A sample sheet to per-sample results, cohort matrices and reports. See docs/pipelines.md.

include { QUANTPLUG_INDEX } from './modules/quantplug/index'
include { QUANTPLUG_QUANT } from './modules/quantplug/quant'
include { QUANTPLUG_QUANT_GENOME } from './modules/quantplug/quant_genome'
include { QUANTPLUG_MERGE } from './modules/quantplug/merge'
include { MULTIQC } from './modules/multiqc'
include { readSamples } from './sheet/samples'
include { existingFile ; isAnnotation } from './sheet/files'

workflow {
    checkParameters()
    def sheet = parameterFile('input')
    def samples = readSamples(sheet)
    def transcripts = parameterFile('transcripts')
    def genome = parameterFile('genome')
    def gtf = parameterFile('gtf')
    def annotation = gtf && isAnnotation(gtf) ? gtf : []
    checkReference(samples, annotation)

    def builds_index = !params.index && samples.any { sample -> !sample.meta.aligned }
    def versions = channel.empty()
    def index = channel.value(parameterFile('index'))
    if (builds_index) {
        def reference = [id: 'reference', keep_duplicates: samples.any { sample -> sample.meta.aligned }]
        QUANTPLUG_INDEX(channel.value([reference, transcripts, genome, annotation]))
        index = QUANTPLUG_INDEX.out.index.map { _meta, folder -> folder }
        versions = QUANTPLUG_INDEX.out.versions
    }

    // An index of a genome and its annotation knows the genes, so its samples need not read the annotation again.
    def index_has_genes = builds_index && genome && annotation
    def inputs = channel.fromList(samples.findAll { sample -> !sample.meta.to_genome })
        .combine(index.map { folder -> [[folder: folder]] })
        .multiMap { sample, built ->
            reads: [sample.meta, sample.files]
            index: sample.meta.aligned ? [] : built.folder
            gene_map: index_has_genes && !sample.meta.aligned ? [] : gtf
            transcripts: sample.meta.aligned ? transcripts : []
            aligned: sample.meta.aligned
            lib_type: sample.lib_type
        }
    QUANTPLUG_QUANT(inputs.reads, inputs.index, inputs.gene_map, inputs.transcripts, inputs.aligned, inputs.lib_type)

    def genome_inputs = channel.fromList(samples.findAll { sample -> sample.meta.to_genome })
        .multiMap { sample ->
            alignments: [sample.meta, sample.files]
            lib_type: sample.lib_type
        }
    QUANTPLUG_QUANT_GENOME(genome_inputs.alignments, annotation, genome, genome_inputs.lib_type)

    // In the sheet's order, whichever finishes first: the columns are predictable, and -resume finds its cache.
    def order = samples.collect { sample -> sample.meta.id }
    def results = QUANTPLUG_QUANT.out.results
        .mix(QUANTPLUG_QUANT_GENOME.out.results)
        .toSortedList { a, b -> order.indexOf(a[0].id) <=> order.indexOf(b[0].id) }
        .filter { finished -> finished.size() == order.size() }
        .map { finished -> finished.collect { _meta, folder -> folder } }
    QUANTPLUG_MERGE(results.map { folders -> [[id: 'cohort', sheet: sheet.name], folders + [sheet]] }, params.gtf ? true : false)

    def software = versions
        .mix(QUANTPLUG_QUANT.out.versions, QUANTPLUG_QUANT_GENOME.out.versions, QUANTPLUG_MERGE.out.versions)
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

// Each kind of sample needs its own files, and all must get the same transcripts, or they could not be merged.
def checkReference(samples, annotation) {
    def has_reads = samples.any { sample -> !sample.meta.aligned }
    def has_bams = samples.any { sample -> sample.meta.aligned && !sample.meta.to_genome }
    def has_genome_bams = samples.any { sample -> sample.meta.to_genome }
    if (has_bams && has_genome_bams) {
        error('The sheet has both bam and genome_bam files, which take their transcripts from different sources. Give each kind a run of its own.')
    }
    if (has_bams && !params.transcripts) {
        error('The sheet has BAM files. Give --transcripts, the FASTA that they were aligned to. If they were aligned to a genome, call their column genome_bam.')
    }
    if (has_genome_bams && !annotation) {
        error('The sheet has genome_bam files. Give --gtf, a GTF or GFF3 of the genome that they were aligned to.')
    }
    if (has_genome_bams && (params.transcripts || (has_reads && !params.genome))) {
        error('With genome_bam files, all samples take their transcripts from --genome and --gtf. Give those, and leave out --transcripts.')
    }
    if (has_reads && !params.index && !params.transcripts && !(params.genome && annotation)) {
        error('Give a reference: --transcripts FASTA, or --genome FASTA with --gtf GTF, or --index FOLDER.')
    }
    if (params.index && ((params.genome && !has_genome_bams) || params.index_args)) {
        error('--genome and --index_args are for building an index. Leave out either them or --index.')
    }
}

def requireParameter(name, meaning) {
    if (!params[name]) {
        error("-profile ${workflow.profile} needs --${name}: ${meaning}.")
    }
}
