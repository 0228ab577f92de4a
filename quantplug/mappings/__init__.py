"""Files that list single fragments: SAM and BAM, unmapped names and orphan links."""
