"""Mappers: reads or alignments in, hits out."""
