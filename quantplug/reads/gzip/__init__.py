"""Inflating one gzip file on several threads."""
