"""Transcripts, genes and decoys: FASTA, annotation, packed sequence and the index container."""
