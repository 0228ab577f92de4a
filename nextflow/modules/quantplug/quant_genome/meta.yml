name: quantplug_quant_genome
description: Estimate a sample's transcript abundances from spliced alignments to a genome
keywords: [quantification, RNA-seq, transcriptome]
tools:
  - quantplug:
      description: RNA-seq transcript quantification that takes salmon's commands
      licence: [MIT]
input:
  - - meta:
        type: map
        description: The sample's id, single_end, strandedness (auto, forward, reverse or unstranded), and long_reads
    - alignments:
        type: file
        description: BAM, SAM or CRAM files, in any order and without an index
  - gtf:
      type: file
      description: The genome's GTF or GFF3
  - genome_fasta:
      type: file
      description: The genome, or []. The models of bias, nascent RNA, DNA and ends need it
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
  versions:
    - versions.yml:
        type: file
        description: The version of quantplug
