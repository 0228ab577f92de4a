name: salmon_index
description: quantplug index, with the inputs and outputs of the module in nf-core/rnaseq 3.24
keywords: [index, transcriptome, reference]
tools:
  - quantplug:
      description: RNA-seq transcript quantification that takes salmon's commands
      licence: [MIT]
input:
  - genome_fasta:
      type: file
      description: A genome to use as decoy, or []
  - transcript_fasta:
      type: file
      description: Transcript sequences
output:
  index:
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
