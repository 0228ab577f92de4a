"""The online phase: batches of hits in, equivalence classes out."""
