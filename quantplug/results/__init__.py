"""`quant.h5` and cohorts: storing and reading, and nothing else."""
