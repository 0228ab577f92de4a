"""The evidence behind a gene's numbers: its page, the table of trust, and tracks for a genome browser."""
