name: salmon_index
description: quantplug index, with the inputs and outputs of nf-core's module for salmon 2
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
        description: Transcript sequences
    - genome_fasta:
        type: file
        description: A genome to use as decoy, or []
output:
  index:
    - - meta:
          type: map
          description: As given
      - salmon:
          type: directory
          description: The index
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
