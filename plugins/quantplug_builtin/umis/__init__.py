"""What the UMI plugins of `small/` know of read names and of errors."""
