"""The light descriptions that hooks return. Heavy imports wait until `create` is called."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from quantplug.contracts.bias import BiasModel
from quantplug.contracts.inference import Factorization, Optimizer, Sampler
from quantplug.contracts.mapping import IndexData, IndexSetup, Mapper, MapperSetup
from quantplug.contracts.models import HitModel, ReadFilter, RunSetup, TargetModel, TargetSetup
from quantplug.contracts.options import Options
from quantplug.contracts.outputs import Output, OutputSetup
from quantplug.contracts.reference import Reference
from quantplug.contracts.targets import NewTarget
from quantplug.contracts.terms import Term


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """What every kind has. `create` is given an instance of `options` first."""

    name: str
    summary: str
    options: type[Options] = Options
    switches: Mapping[str, str] = field(default_factory=dict)  # flags that select it, with their help
    selected_by: tuple[str, ...] = ()  # options, by keyword, that select it when they are given
    needs: tuple[str, ...] = ()  # what the run must have; see docs/plugin-hooks.md
    gives: tuple[str, ...] = ()  # what the run has if this plugin is in it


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
    input: Literal["reads", "alignments", "genome alignments"] = "reads"
    index: IndexType | None = None  # without one, the transcripts of any index are enough
    optimizer: str | None = None  # the one to use unless the user names another
    places_fragments: bool = True  # False if it has its own classes, and its hits have no true positions


@dataclass(frozen=True, kw_only=True)
class BiasPlugin(Plugin):
    # Also given the reference, and the names of all the bias models of the run.
    create: Callable[[Any, Reference, tuple[str, ...]], BiasModel]
    covariate: bool = False  # fitted beside any other model of fragments, so that none takes the blame for this bias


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


@dataclass(frozen=True, kw_only=True)
class OptionalPlugin(Plugin):
    """A kind of which a run may have any number."""

    default: bool = False  # it runs unasked wherever its needs are met
    off_switches: Mapping[str, str] = field(default_factory=dict)  # flags that then turn it off, with their help


@dataclass(frozen=True, kw_only=True)
class ReadFilterPlugin(OptionalPlugin):
    create: Callable[[Any, RunSetup], ReadFilter]


@dataclass(frozen=True, kw_only=True)
class HitModelPlugin(OptionalPlugin):
    create: Callable[[Any, RunSetup], HitModel]


@dataclass(frozen=True, kw_only=True)
class TargetPlugin(OptionalPlugin):
    """Adds targets to an index."""

    create: Callable[[Any, TargetSetup], Iterable[NewTarget]]


@dataclass(frozen=True, kw_only=True)
class TargetModelPlugin(OptionalPlugin):
    create: Callable[[Any], TargetModel]


@dataclass(frozen=True, kw_only=True)
class TermPlugin(OptionalPlugin):
    create: Callable[[Any, RunSetup], Term]


@dataclass(frozen=True, kw_only=True)
class OutputPlugin(OptionalPlugin):
    create: Callable[[Any, OutputSetup], Output]
    stored: bool = True  # in quant.h5. If not, it is made anew by each export, and sees those that are.


@dataclass(frozen=True, kw_only=True)
class CohortOutputPlugin(OptionalPlugin):
    create: Callable[[Any], Output]  # its `publish` is given a `Cohort`
