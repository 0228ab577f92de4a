name: quantplug
owner: quantplug
description: RNA-seq transcript quantification that takes salmon's commands
long_description: |
  quantplug estimates transcript and gene abundances from RNA-seq reads, or from alignments of short or long reads to
  transcripts or to a genome. With a genome and its annotation, it also models nascent RNA, DNA and the true ends of
  transcripts. These tools build an index, quantify a sample, and merge samples into a matrix and a report.
categories:
  - RNA
  - Transcriptomics
type: unrestricted
exclude:
  - test.sh
  - tests
