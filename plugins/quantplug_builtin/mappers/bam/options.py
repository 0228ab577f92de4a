"""The options of the bam mapper, with salmon 1.10's names and defaults."""

from quantplug.api import Options, option


class AlignmentOptions(Options):
    """For alignments to transcripts and to a genome alike."""

    ont: bool = option(False, "the alignments are of long reads: model their ends, and correct no lengths")
    discard_orphans: bool = option(False, "drop pairs whose mates share no transcript", advanced=True)


class BamOptions(AlignmentOptions):
    no_error_model: bool = option(False, "take all alignments of a fragment as equally good", advanced=True)
    num_error_bins: int = option(6, "parts of a read that learn their own errors", advanced=True, ge=1, le=100)
    sample_out: bool = option(
        False, "write postSample.bam: one alignment of each fragment, drawn by its posterior", short="s", advanced=True
    )
    sample_unaligned: bool = option(False, "put the unassigned reads in postSample.bam too", short="u", advanced=True)
