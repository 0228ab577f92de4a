name: quantplug_merge
description: Join the results of samples into matrices and a report
keywords: [merge, matrix, RNA-seq]
tools:
  - quantplug:
      description: RNA-seq transcript quantification that takes salmon's commands
      licence: [MIT]
input:
  - - meta:
        type: map
        description: The cohort's id, and optionally as `sheet` the file name of a sample sheet among the results
    - results:
        type: directory
        description: The samples' result folders; their names head the columns. The sheet gives columns such as condition.
  - genes:
      type: boolean
      description: Whether the samples must have genes. Their matrices are written wherever they do.
output:
  transcripts:
    - - meta:
          type: map
          description: As given
      - "${prefix}.transcript_*.tsv":
          type: file
          description: Counts, TPM and effective lengths of transcripts
  genes:
    - - meta:
          type: map
          description: As given
      - "${prefix}.gene_*.tsv":
          type: file
          description: The same for genes, and their nascent counts
  cohort:
    - - meta:
          type: map
          description: As given
      - "${prefix}.h5":
          type: file
          description: The cohort file
  versions:
    - versions.yml:
        type: file
        description: The version of quantplug
  report:
    - - meta:
          type: map
          description: As given
      - "${prefix}.report.html":
          type: file
          description: One page that compares the samples
  tables:
    - - meta:
          type: map
          description: As given
      - "${prefix}.*.tsv":
          type: file
          description: All the tables, with those of the samples, of tx2gene and of isoform shares
