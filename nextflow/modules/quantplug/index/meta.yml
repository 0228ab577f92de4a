name: quantplug_index
description: Index transcripts, perhaps with a genome and its annotation
keywords: [index, transcriptome, reference]
tools:
  - quantplug:
      description: RNA-seq transcript quantification that takes salmon's commands
      licence: [MIT]
input:
  - - meta:
        type: map
        description: The reference's id
    - transcript_fasta:
        type: file
        description: Transcript sequences, or [] to take them from the genome by the GTF
    - genome_fasta:
        type: file
        description: A genome to use as decoy, or []
    - gtf:
        type: file
        description: The GTF or GFF3 of genome_fasta, or []. With both, nascent RNA, DNA and ends are modelled
output:
  index:
    - - meta:
          type: map
          description: As given
      - quantplug:
          type: directory
          description: The index
  versions:
    - versions.yml:
        type: file
        description: The version of quantplug
