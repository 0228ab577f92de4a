name: quantplug
owner: quantplug
description: RNA-seq transcript quantification that takes salmon's commands
long_description: |
  quantplug estimates transcript and gene abundances from RNA-seq reads, or from alignments to transcripts.
  These tools build an index, quantify a sample, and merge samples into a matrix.
categories:
  - RNA
  - Transcriptomics
type: unrestricted
exclude:
  - test.sh
  - tests
