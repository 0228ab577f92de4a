"""The options of the bam mapper, with salmon's names and defaults."""

from pydantic import model_validator

from quantplug.api import Options, option


class AlignmentOptions(Options):
    """For alignments to transcripts and to a genome alike."""

    ont: bool = option(False, "the alignments are of long reads: model their ends, and correct no lengths")
    discard_orphans: bool = option(False, "drop pairs whose mates share no transcript", advanced=True)
    score_exp: float = option(1.0, "a hit weighs exp(−scoreExp × its shortfall)", advanced=True, ge=0, le=1e6)
    hard_filter: bool = option(False, "keep only the best-scoring hits", advanced=True)


class BamOptions(AlignmentOptions):
    no_error_model: bool = option(False, "weigh alignments by the aligner's scores alone", advanced=True)
    error_model: bool = option(False, "use the error model even with --scoreExp or --hardFilter", advanced=True)
    num_error_bins: int = option(6, "parts of a read that learn their own errors", advanced=True, ge=1, le=100)
    sample_out: bool = option(
        False, "write postSample.bam: one alignment of each fragment, drawn by its posterior", short="s", advanced=True
    )
    sample_unaligned: bool = option(False, "put the unassigned reads in postSample.bam too", short="u", advanced=True)

    @model_validator(mode="after")
    def _one_way(self) -> "BamOptions":
        if self.error_model and self.no_error_model:
            raise ValueError("--errorModel and --noErrorModel are opposites. Give one of them")
        return self

    def uses_scores(self) -> bool:
        """--scoreExp and --hardFilter are about the aligner's scores, as in salmon 2."""
        return self.no_error_model or (
            not self.error_model and (self.hard_filter or "score_exp" in self.model_fields_set)
        )
