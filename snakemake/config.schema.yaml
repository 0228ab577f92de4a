$schema: https://json-schema.org/draft/2020-12/schema
description: The configuration of the Snakefile. A misspelt key is refused, since it would quietly change the result.
type: object
additionalProperties: false
required: [samples]
properties:
  transcripts: {type: string, description: Transcript FASTA}
  genome: {type: string, description: Genome FASTA}
  gtf: {type: string, description: GTF or GFF3}
  outdir: {type: string, default: results}
  index_args: {type: string, default: "", description: More flags for quantplug index}
  quant_args: {type: string, default: "", description: More flags for quantplug quant}
  samples:
    type: object
    minProperties: 1
    propertyNames: {pattern: "^[^/]+$"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        r1: &files {type: [string, array], items: {type: string}, minItems: 1}
        r2: *files
        r: *files
        bam: *files
        genome_bam: *files
        libtype: {type: string}
        long_reads: {type: boolean}
        columns:
          type: object
          description: Such as condition and batch, for the cohort
          additionalProperties: {type: [string, number, boolean]}
      dependentRequired: {r1: [r2], r2: [r1]}
      oneOf: [{required: [r1]}, {required: [r]}, {required: [bam]}, {required: [genome_bam]}]
