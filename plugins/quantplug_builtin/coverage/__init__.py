"""Read depth and junction counts on the genome, kept in `quant.h5` for `explain` and other outputs."""

from quantplug import api


class CoverageOptions(api.Options):
    keep_coverage: bool = api.option(False, "keep depth and junction counts for `explain`, also without a genome")
    # The switches of two outputs, which need the counts.
    tracks: bool = api.option(False, "write depth as bedGraph and junctions as BED, for IGV")
    trust: bool = api.option(
        False, "write trust.tsv: each gene's fit to its junctions, alike isoforms and shared reads"
    )


class Idle(api.HitModel):
    def weigh(self, batch: api.ReadBatch, hits: api.Hits) -> api.Reweighed:
        return api.Reweighed()


def _counter(options: CoverageOptions, setup: api.RunSetup) -> api.HitModel:
    """Mapping to transcripts alone is so fast that the counts would add a tenth to a run, so it must ask."""
    is_plain = "unaligned reads" in setup.has and "target unspliced" not in setup.has
    if is_plain and not (options.keep_coverage or options.tracks or options.trust):
        return Idle()
    from quantplug_builtin.coverage.counter import Counter

    return Counter(setup)


@api.hookimpl
def quantplug_hit_models() -> list[api.HitModelPlugin]:
    return [
        api.HitModelPlugin(
            name="coverage",
            summary="counts read depth and junctions for `explain`, and changes nothing",
            options=CoverageOptions,
            needs=("exons", "estimates"),
            default=True,
            off_switches={"noCoverage": "keep no read depth or junction counts for `explain`"},
            create=_counter,
        )
    ]
