"""Compiling: the numba settings, the kernel cache and the machine instructions that kernels use."""
