"""Sample sheets. The Nextflow pipeline reads the same forms, and the same cases test both."""
