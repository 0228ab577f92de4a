"""The light descriptions that hooks return. Heavy imports wait until `create` is called."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from quantplug.contracts.bias import BiasModel
from quantplug.contracts.inference import Factorization, Optimizer, Sampler
from quantplug.contracts.mapping import IndexData, IndexSetup, Mapper, MapperSetup
from quantplug.contracts.options import Options
from quantplug.contracts.reference import Reference


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """What every kind has. `create` is given an instance of `options` first."""

    name: str
    summary: str
    options: type[Options] = Options
    switches: Mapping[str, str] = field(default_factory=dict)  # flags that select it, with their help


@dataclass(frozen=True, kw_only=True)
class IndexType:
    """The tables that a mapper needs in an index, and how `quantplug index --type NAME` builds them."""

    name: str
    build: Callable[[Any, IndexSetup], IndexData]
    options: type[Options] = Options
    aliases: tuple[str, ...] = ()
    takes_decoys: bool = False


@dataclass(frozen=True, kw_only=True)
class MapperPlugin(Plugin):
    create: Callable[[Any, MapperSetup], Mapper]
    input: Literal["reads", "alignments"] = "reads"
    index: IndexType | None = None  # without one, the transcripts of any index are enough
    optimizer: str | None = None  # the one to use unless the user names another
    places_fragments: bool = True  # False if it has its own classes, and its hits have no true positions


@dataclass(frozen=True, kw_only=True)
class BiasPlugin(Plugin):
    # Also given the reference, and the names of all the bias models of the run.
    create: Callable[[Any, Reference, tuple[str, ...]], BiasModel]


@dataclass(frozen=True, kw_only=True)
class FactorizationPlugin(Plugin):
    create: Callable[[Any], Factorization]


@dataclass(frozen=True, kw_only=True)
class OptimizerPlugin(Plugin):
    create: Callable[[Any], Optimizer]
    factorization: str = "range"  # the one to use unless the user names another
    variational: bool = False


@dataclass(frozen=True, kw_only=True)
class SamplerPlugin(Plugin):
    create: Callable[[Any], Sampler]
    count_flag: str | None = None  # a flag whose value above 0 selects it, and sets the number of replicates
