"""The hooks. A plugin is a module that implements any of them, named in the `quantplug` entry points."""

from collections.abc import Sequence

import pluggy

from quantplug.contracts.plugins import (
    BiasPlugin,
    CohortOutputPlugin,
    FactorizationPlugin,
    HitModelPlugin,
    MapperPlugin,
    OptimizerPlugin,
    OutputPlugin,
    ReadFilterPlugin,
    SamplerPlugin,
    TargetModelPlugin,
    TargetPlugin,
    TermPlugin,
)

hookspec = pluggy.HookspecMarker("quantplug")
hookimpl = pluggy.HookimplMarker("quantplug")


@hookspec
def quantplug_targets() -> Sequence[TargetPlugin]:
    """Things other than transcripts that fragments may come from."""
    return ()


@hookspec
def quantplug_read_filters() -> Sequence[ReadFilterPlugin]:
    """Ways to trim, tag or drop reads before they are mapped."""
    return ()


@hookspec
def quantplug_mappers() -> Sequence[MapperPlugin]:
    """Ways to turn reads or alignments into hits."""
    return ()


@hookspec
def quantplug_hit_models() -> Sequence[HitModelPlugin]:
    """Ways to reweigh hits, or to weigh or drop fragments."""
    return ()


@hookspec
def quantplug_terms() -> Sequence[TermPlugin]:
    """Parts of the model that are fitted together with the abundances."""
    return ()


@hookspec
def quantplug_target_models() -> Sequence[TargetModelPlugin]:
    """Priors, and other changes to the problem that is solved."""
    return ()


@hookspec
def quantplug_bias_models() -> Sequence[BiasPlugin]:
    """Models of which fragments get sequenced."""
    return ()


@hookspec
def quantplug_factorizations() -> Sequence[FactorizationPlugin]:
    """Ways to group fragments into equivalence classes."""
    return ()


@hookspec
def quantplug_optimizers() -> Sequence[OptimizerPlugin]:
    """Ways to estimate counts from the classes."""
    return ()


@hookspec
def quantplug_samplers() -> Sequence[SamplerPlugin]:
    """Ways to draw replicates of the counts."""
    return ()


@hookspec
def quantplug_outputs() -> Sequence[OutputPlugin]:
    """Files, arrays and sections of the report, made from a result."""
    return ()


@hookspec
def quantplug_cohort_outputs() -> Sequence[CohortOutputPlugin]:
    """Files, arrays and sections of the cohort's report, made from all the samples."""
    return ()
