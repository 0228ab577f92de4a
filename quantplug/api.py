"""All that a plugin may import from quantplug. Importing it loads neither numba nor h5py."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from quantplug.contracts.annotation import Exons, Genes, match_chromosomes
from quantplug.contracts.bias import AbundanceBiasModel, BiasModel, Evidence, Fragments
from quantplug.contracts.inference import Classes, Components, Factorization, Optimizer, Problem, Sampler
from quantplug.contracts.learned import Curve, Learned
from quantplug.contracts.mapping import (
    MAX_READ_LENGTH,
    Fate,
    Hits,
    IndexData,
    IndexSetup,
    Mapper,
    MapperSetup,
    Orientation,
    ReadBatch,
    Reads,
    Scores,
)
from quantplug.contracts.models import Filtered, HitModel, ReadFilter, Reweighed, RunSetup, TargetModel, TargetSetup
from quantplug.contracts.options import Options, option
from quantplug.contracts.outputs import Output, OutputSetup, Published, Section
from quantplug.contracts.plugins import (
    BiasPlugin,
    CohortOutputPlugin,
    FactorizationPlugin,
    HitModelPlugin,
    IndexType,
    MapperPlugin,
    OptimizerPlugin,
    OutputPlugin,
    ReadFilterPlugin,
    SamplerPlugin,
    TargetModelPlugin,
    TargetPlugin,
    TermPlugin,
)
from quantplug.contracts.reference import PackedSequences, Reference
from quantplug.contracts.targets import NewTarget, Targets
from quantplug.contracts.terms import Effect, Fit, Term
from quantplug.hookspecs import hookimpl
from quantplug.support.arrays import Bytes, Float32s, Floats, Int32s, Int64s
from quantplug.support.cells import text_cell
from quantplug.support.errors import QuantplugError, examples, quoted
from quantplug.support.threads import parallel_each, parallel_map

if TYPE_CHECKING:
    from quantplug.contracts.bases import bases_at, first_bases, first_unknown_run, reverse_complement
    from quantplug.jit.decorators import inline, intrinsic, kernel, subroutine
    from quantplug.jit.intrinsics import (
        find_byte,
        leading_zeros,
        load_word,
        mismatches_in_128,
        pack_letters,
        popcount,
        prefetch,
        shift_right,
        trailing_zeros,
        widen,
        wrapping_multiply,
    )
    from quantplug.mappings.mismatches import find_mismatches
    from quantplug.reads.gzip.bgzf import bgzf_runs
    from quantplug.reads.streams import describe_content, open_input
    from quantplug.reference.fasta import read_fasta
    from quantplug.reference.names import match_names
    from quantplug.reference.tables import read_lines
    from quantplug.results.cohort import Cohort
    from quantplug.results.result import Result

__all__ = [
    "MAX_READ_LENGTH",
    "AbundanceBiasModel",
    "BiasModel",
    "BiasPlugin",
    "Bytes",
    "Classes",
    "Cohort",
    "CohortOutputPlugin",
    "Components",
    "Curve",
    "Effect",
    "Evidence",
    "Exons",
    "Factorization",
    "FactorizationPlugin",
    "Fate",
    "Filtered",
    "Fit",
    "Float32s",
    "Floats",
    "Fragments",
    "Genes",
    "HitModel",
    "HitModelPlugin",
    "Hits",
    "IndexData",
    "IndexSetup",
    "IndexType",
    "Int32s",
    "Int64s",
    "Learned",
    "Mapper",
    "MapperPlugin",
    "MapperSetup",
    "NewTarget",
    "Optimizer",
    "OptimizerPlugin",
    "Options",
    "Orientation",
    "Output",
    "OutputPlugin",
    "OutputSetup",
    "PackedSequences",
    "Problem",
    "Published",
    "QuantplugError",
    "ReadBatch",
    "ReadFilter",
    "ReadFilterPlugin",
    "Reads",
    "Reference",
    "Result",
    "Reweighed",
    "RunSetup",
    "Sampler",
    "SamplerPlugin",
    "Scores",
    "Section",
    "TargetModel",
    "TargetModelPlugin",
    "TargetPlugin",
    "TargetSetup",
    "Targets",
    "Term",
    "TermPlugin",
    "bases_at",
    "bgzf_runs",
    "describe_content",
    "examples",
    "find_byte",
    "find_mismatches",
    "first_bases",
    "first_unknown_run",
    "hookimpl",
    "inline",
    "intrinsic",
    "kernel",
    "leading_zeros",
    "load_word",
    "match_chromosomes",
    "match_names",
    "mismatches_in_128",
    "open_input",
    "option",
    "pack_letters",
    "parallel_each",
    "parallel_map",
    "popcount",
    "prefetch",
    "quoted",
    "read_fasta",
    "read_lines",
    "reverse_complement",
    "shift_right",
    "subroutine",
    "text_cell",
    "trailing_zeros",
    "widen",
    "wrapping_multiply",
]

_LOADED_ON_USE = (
    "reference.names",
    "reads.streams",
    "reference.fasta",
    "reference.tables",
    "jit.decorators",
    "jit.intrinsics",
    "contracts.bases",
    "reads.gzip.bgzf",
    "results.result",
    "mappings.mismatches",
    "results.cohort",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            for module in (import_module(f"quantplug.{path}") for path in _LOADED_ON_USE):
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module 'quantplug.api' has no attribute {name!r}")
