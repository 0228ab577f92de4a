name: salmon_quant
description: quantplug quant, with the inputs and outputs of the module in nf-core/rnaseq 3.24
keywords: [quantification, RNA-seq, transcriptome]
tools:
  - quantplug:
      description: RNA-seq transcript quantification that takes salmon's commands
      licence: [MIT]
input:
  - - meta:
        type: map
        description: The sample's id, single_end, strandedness (auto, forward, reverse or unstranded), and for alignments long_reads
    - reads:
        type: file
        description: FASTQ files, for pairs mate 1 and mate 2 of each lane in turn; or alignments to transcripts
  - index:
      type: directory
      description: The index; unused in alignment mode
  - gtf:
      type: file
      description: A GTF, GFF3 or table that gives each transcript's gene, or []
  - transcript_fasta:
      type: file
      description: The sequences that were aligned to; used only in alignment mode
  - alignment_mode:
      type: boolean
      description: Whether the input is alignments
  - lib_type:
      type: string
      description: A library type such as ISR, or empty to derive it from meta
output:
  results:
    - - meta:
          type: map
          description: As given
      - "${prefix}":
          type: directory
          description: quant.sf, quant.h5, report.html and salmon's other files
  json_info:
    - - meta:
          type: map
          description: As given
      - "*info.json":
          type: file
          description: A copy of aux_info/meta_info.json
  lib_format_counts:
    - - meta:
          type: map
          description: As given
      - "*lib_format_counts.json":
          type: file
          description: A copy of lib_format_counts.json
  versions_salmon:
    - - ${task.process}:
          type: string
          description: The process
      - quantplug:
          type: string
          description: The tool
      - quantplug --version | cut -d " " -f 2:
          type: eval
          description: Its version
topics:
  versions:
    - - ${task.process}:
          type: string
          description: The process
      - quantplug:
          type: string
          description: The tool
      - quantplug --version | cut -d " " -f 2:
          type: eval
          description: Its version
