"""The hooks. A plugin is a module that implements any of them, named in the `quantplug` entry points."""

from collections.abc import Sequence

import pluggy

from quantplug.contracts.plugins import (
    BiasPlugin,
    FactorizationPlugin,
    MapperPlugin,
    OptimizerPlugin,
    SamplerPlugin,
)

hookspec = pluggy.HookspecMarker("quantplug")
hookimpl = pluggy.HookimplMarker("quantplug")


@hookspec
def quantplug_mappers() -> Sequence[MapperPlugin]:
    """Ways to turn reads or alignments into hits."""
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
