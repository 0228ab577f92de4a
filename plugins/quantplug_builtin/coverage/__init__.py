"""Read depth and junction counts on the genome, kept in `quant.h5` for `explain` and other outputs."""

from quantplug import api


def _counter(_: api.Options, setup: api.RunSetup) -> api.HitModel:
    from quantplug_builtin.coverage.counter import Counter

    return Counter(setup)


@api.hookimpl
def quantplug_hit_models() -> list[api.HitModelPlugin]:
    return [
        api.HitModelPlugin(
            name="coverage",
            summary="counts read depth and junctions for `explain`, and changes nothing",
            needs=("exons", "estimates"),
            gives=("coverage",),
            default=True,
            off_switches={"noCoverage": "keep no read depth or junction counts for `explain`"},
            create=_counter,
        )
    ]
