"""Quality control from the pass that quantifies: a hit model watches it, and outputs tell what it saw."""

from quantplug import api

NAME = "library-qc"
OFF = {"noQC": "leave out quality control"}


def _observer(_: api.Options, setup: api.RunSetup) -> api.HitModel:
    from quantplug_builtin.qc.observer import Observer

    return Observer(setup)


def _of_sample(_: api.Options, setup: api.OutputSetup) -> api.Output:
    from quantplug_builtin.qc.sample_output import SampleOutput

    return SampleOutput()


def _for_multiqc(_: api.Options, setup: api.OutputSetup) -> api.Output:
    from quantplug_builtin.qc.multiqc import MultiQcOutput

    return MultiQcOutput()


def _of_cohort(_: api.Options) -> api.Output:
    from quantplug_builtin.qc.cohort_output import CohortOutput

    return CohortOutput()


@api.hookimpl
def quantplug_hit_models() -> list[api.HitModelPlugin]:
    summary = "samples duplicates, coverage, errors and unmapped reads, and changes nothing"
    return [
        api.HitModelPlugin(
            name=NAME, summary=summary, needs=("estimates",), default=True, off_switches=OFF, create=_observer
        )
    ]


@api.hookimpl
def quantplug_outputs() -> list[api.OutputPlugin]:
    return [
        api.OutputPlugin(name=NAME, summary="the library's quality", default=True, off_switches=OFF, create=_of_sample),
        api.OutputPlugin(
            name="qc-for-multiqc",
            summary="those figures for MultiQC",
            default=True,
            off_switches=OFF,
            create=_for_multiqc,
            stored=False,
        ),
    ]


@api.hookimpl
def quantplug_cohort_outputs() -> list[api.CohortOutputPlugin]:
    summary = "qc.tsv, with each sample's quality and flags"
    return [api.CohortOutputPlugin(name=NAME, summary=summary, default=True, off_switches=OFF, create=_of_cohort)]
