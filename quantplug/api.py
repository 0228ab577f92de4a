"""All that a plugin may import from quantplug. Importing it loads neither numba nor h5py."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
from quantplug.contracts.options import Options, option
from quantplug.contracts.plugins import (
    BiasPlugin,
    FactorizationPlugin,
    IndexType,
    MapperPlugin,
    OptimizerPlugin,
    SamplerPlugin,
)
from quantplug.contracts.reference import PackedSequences, Reference
from quantplug.contracts.annotation import Exons, Genes
from quantplug.contracts.models import Filtered, HitModel, ReadFilter, Reweighed, RunSetup, TargetModel, TargetSetup
from quantplug.contracts.outputs import Output, OutputSetup, Published, Section
from quantplug.contracts.targets import NewTarget, Targets
from quantplug.contracts.plugins import HitModelPlugin, OutputPlugin, ReadFilterPlugin, TargetModelPlugin, TargetPlugin
from quantplug.hookspecs import hookimpl
from quantplug.support.arrays import Bytes, Float32s, Floats, Int32s, Int64s
from quantplug.support.errors import QuantplugError, examples, quoted
from quantplug.support.threads import parallel_each, parallel_map

if TYPE_CHECKING:
    from quantplug.results.result import Result
    from quantplug.contracts.bases import bases_at, first_bases, first_unknown_run, reverse_complement
    from quantplug.jit.decorators import inline, kernel, subroutine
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
        wrapping_multiply,
    )
    from quantplug.reads.streams import describe_content, open_input
    from quantplug.reference.fasta import read_fasta
    from quantplug.reference.names import match_names

__all__ = [
    "Exons",
    "Genes",
    "Filtered",
    "HitModel",
    "ReadFilter",
    "Reweighed",
    "RunSetup",
    "TargetModel",
    "TargetSetup",
    "Output",
    "OutputSetup",
    "Published",
    "Section",
    "NewTarget",
    "Targets",
    "HitModelPlugin",
    "OutputPlugin",
    "ReadFilterPlugin",
    "TargetModelPlugin",
    "TargetPlugin",
    "Result",
    "MAX_READ_LENGTH",
    "AbundanceBiasModel",
    "BiasModel",
    "BiasPlugin",
    "Bytes",
    "Classes",
    "Components",
    "Curve",
    "Evidence",
    "Factorization",
    "FactorizationPlugin",
    "Fate",
    "Float32s",
    "Floats",
    "Fragments",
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
    "Optimizer",
    "OptimizerPlugin",
    "Options",
    "Orientation",
    "PackedSequences",
    "Problem",
    "QuantplugError",
    "ReadBatch",
    "Reads",
    "Reference",
    "Sampler",
    "SamplerPlugin",
    "Scores",
    "bases_at",
    "describe_content",
    "examples",
    "find_byte",
    "first_bases",
    "first_unknown_run",
    "hookimpl",
    "inline",
    "kernel",
    "leading_zeros",
    "load_word",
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
    "reverse_complement",
    "shift_right",
    "subroutine",
    "trailing_zeros",
    "wrapping_multiply",
]

_LOADED_ON_USE = (
    "reference.names",
    "reads.streams",
    "reference.fasta",
    "jit.decorators",
    "jit.intrinsics",
    "contracts.bases",
    "results.result",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            for module in (import_module(f"quantplug.{path}") for path in _LOADED_ON_USE):
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module 'quantplug.api' has no attribute {name!r}")
