"""Files and pipes in, batches of reads out."""
