"""What every layer uses: arrays, errors, threads, the log, staging and HDF5."""
