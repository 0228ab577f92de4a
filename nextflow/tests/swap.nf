// Calls SALMON_INDEX and SALMON_QUANT as a pipeline written for nf-core's modules does. Only the includes are ours.

include { SALMON_INDEX } from '../modules/quantplug/salmon/index'
include { SALMON_QUANT } from '../modules/quantplug/salmon/quant'

workflow {
    def data = file(params.data)
    def transcripts = data.resolve('transcripts.fa')
    def lanes = ['3/reads_1.fq.gz', '3/reads_2.fq.gz', '4/reads_1.fq.gz', '4/reads_2.fq.gz']
    def samples = channel.of(
        [[id: 'lanes', single_end: false], lanes.collect { name -> data.resolve(name) }],
        [[id: 'single', single_end: true], data.resolve('2/reads_2.fq.gz')],
        [[id: 'aligned', single_end: false], data.resolve('5/mapped.bam')],
    )

    SALMON_INDEX(channel.value([[id: 'reference'], transcripts, data.resolve('1/genome.fa')]))
    SALMON_QUANT(samples, SALMON_INDEX.out.index.map { meta, index -> [meta, index, data.resolve('1/annotation.gtf'), transcripts] })

    SALMON_QUANT.out.results
        .join(SALMON_QUANT.out.json_info)
        .join(SALMON_QUANT.out.lib_format_counts)
        .subscribe { _meta, folder, info, counts -> [folder, info, counts].each { path -> path.mklink(workflow.launchDir.resolve(path.name)) } }
    SALMON_INDEX.out.versions_salmon
        .mix(SALMON_QUANT.out.versions_salmon)
        .map { words -> words.join(' ') }
        .collectFile(name: 'emitted.txt', newLine: true, sort: true, storeDir: workflow.launchDir)
    channel.topic('versions')
        .map { words -> words.join(' ') }
        .collectFile(name: 'topic.txt', newLine: true, sort: true, storeDir: workflow.launchDir)
}
