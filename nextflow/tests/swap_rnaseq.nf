// Calls SALMON_INDEX and SALMON_QUANT as nf-core/rnaseq does. Only the includes are ours.

include { SALMON_INDEX } from '../modules/quantplug/rnaseq/index'
include { SALMON_QUANT } from '../modules/quantplug/rnaseq/quant'
include { SALMON_QUANT as SALMON_QUANT_BAM } from '../modules/quantplug/rnaseq/quant'

workflow {
    def data = file(params.data)
    def transcripts = channel.value(data.resolve('transcripts.fa'))
    def gtf = channel.value(data.resolve('1/annotation.gtf'))
    def lanes = ['3/reads_1.fq.gz', '3/reads_2.fq.gz', '4/reads_1.fq.gz', '4/reads_2.fq.gz'].collect { name -> data.resolve(name) }

    def index = SALMON_INDEX(channel.value(data.resolve('1/genome.fa')), transcripts).index
    SALMON_QUANT(channel.of([[id: 'lanes', single_end: false, strandedness: 'reverse'], lanes]), index, gtf, transcripts, false, '')
    SALMON_QUANT_BAM(channel.of([[id: 'aligned', single_end: false], data.resolve('5/mapped.bam')]), [], gtf, transcripts, true, 'A')

    SALMON_QUANT.out.results
        .mix(SALMON_QUANT_BAM.out.results, SALMON_QUANT.out.lib_format_counts, SALMON_QUANT.out.json_info)
        .subscribe { _meta, path -> path.mklink(workflow.launchDir.resolve(path.name)) }
    SALMON_INDEX.out.versions_salmon
        .mix(SALMON_QUANT.out.versions_salmon)
        .map { words -> words.join(' ') }
        .collectFile(name: 'emitted.txt', newLine: true, sort: true, storeDir: workflow.launchDir)
}
