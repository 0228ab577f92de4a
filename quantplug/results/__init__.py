"""The HDF5 result, and everything that is made from it."""
