"""RNA-seq transcript quantification.

Keywords are the command line's long flags in snake case: `--gcBias` is `gc_bias=True`. Bad input raises
`QuantplugError`. Progress and warnings go to the `quantplug` logger. Plugins import `quantplug.api`; every
other module is private.
"""

import os
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quantplug.support.errors import QuantplugError
from quantplug.support.version import __version__

if TYPE_CHECKING:
    from quantplug.results.cohort import Cohort
    from quantplug.results.result import Result

__all__ = [
    "Cohort",
    "QuantplugError",
    "Result",
    "__version__",
    "explain",
    "export",
    "index",
    "infer",
    "merge",
    "open",
    "open_cohort",
    "quantify",
    "study",
]

_Path = str | os.PathLike[str]
_Paths = _Path | Sequence[_Path] | None


def index(transcripts: _Path | None = None, index: _Path | None = None, **options: Any) -> Path:
    """Build an index of a FASTA in the folder `index`, and return that folder."""
    from quantplug.choices.options import IndexOptions
    from quantplug.choices.request import Request
    from quantplug.pipeline.indexing import run_index

    return run_index(Request(IndexOptions, {"transcripts": transcripts, "index": index, **options}))


def quantify(
    *,
    output: _Path,
    index: _Path | None = None,
    transcripts: _Path | None = None,
    mates1: _Paths = None,
    mates2: _Paths = None,
    unmated_reads: _Paths = None,
    alignments: _Paths = None,
    lib_type: str = "A",
    **options: Any,
) -> "Result":
    """Quantify one sample into the folder `output`, and open the result."""
    from quantplug.choices.options import QuantOptions
    from quantplug.choices.request import Request
    from quantplug.pipeline.run import run_quant

    inputs = {"mates1": mates1, "mates2": mates2, "unmated_reads": unmated_reads, "alignments": alignments}
    given = {"index": index, "transcripts": transcripts, "lib_type": lib_type, **inputs, "output": output}
    return open(run_quant(Request(QuantOptions, given | options)))


def study(
    samples: _Path, output: _Path, *, index: _Path | None = None, transcripts: _Path | None = None, **options: Any
) -> "Cohort":
    """Quantify the samples of a sheet into the folder `output`, merge them, and open the cohort.

    If some samples fail, the others are finished and merged, and then `QuantplugError` is raised.
    """
    from quantplug.choices.options import StudyOptions
    from quantplug.choices.request import Request
    from quantplug.studies.run import run_study

    given = {"samples": samples, "index": index, "transcripts": transcripts, "output": output}
    return open_cohort(run_study(Request(StudyOptions, given | options)))


def infer(result: "_Path | Result", output: _Path, **options: Any) -> "Result":
    """Estimate again from the classes of a result, into the folder `output`, and open the new result."""
    from quantplug.choices.options import InferOptions
    from quantplug.choices.request import Request
    from quantplug.pipeline.run import run_infer

    return open(run_infer(Request(InferOptions, {"result": _path_of(result), "output": output, **options})))


def export(result: "_Path | Result", output: _Path, **options: Any) -> Path:
    """Write a result's files again, or those of further outputs, into the folder `output`, and return that folder."""
    from quantplug.choices.options import ExportCommandOptions
    from quantplug.choices.request import Request
    from quantplug.pipeline.export import run_export

    return run_export(Request(ExportCommandOptions, {"result": _path_of(result), "output": output, **options}))


def explain(gene: str, results: "_Path | Result | Iterable[_Path | Result]", output: _Path, **options: Any) -> Path:
    """Write the page of a gene, a symbol or a transcript, from the results of samples or of a study, and return it."""
    from quantplug.choices.options import ExplainOptions
    from quantplug.choices.request import Request
    from quantplug.explaining.command import run_explain

    several = results if isinstance(results, Iterable) and not isinstance(results, str) else [results]
    given = {"gene": gene, "results": [_path_of(result) for result in several], "output": output}
    return run_explain(Request(ExplainOptions, given | options))


def merge(quants: "Iterable[_Path | Result]", output: _Path, **options: Any) -> Path:
    """Merge samples into a table, or into a cohort file if `output` ends in .h5, and return that file."""
    from quantplug.choices.options import MergeOptions
    from quantplug.choices.request import Request
    from quantplug.pipeline.merge import run_merge

    paths = [quants] if isinstance(quants, str | os.PathLike) else [_path_of(sample) for sample in quants]
    return run_merge(Request(MergeOptions, {"quants": paths, "output": output, **options}))


def _path_of(result: "_Path | Result") -> _Path:
    return result if isinstance(result, str | os.PathLike) else result.path


def open(path: _Path) -> "Result":
    """Open a `quant.h5`, or the output folder that holds one."""
    from quantplug.results.result import open_result
    from quantplug.support.journal import Journal

    with Journal():  # its own, so that its warnings are not taken for those of a run in another thread
        return open_result(path)


def open_cohort(path: _Path) -> "Cohort":
    """Open the cohort file that `study` or `merge` wrote."""
    from quantplug.results.cohort import Cohort

    return Cohort(path)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("Cohort", "Result"):  # not imported above, since they need h5py
            return getattr(import_module(f"quantplug.results.{name.lower()}"), name)
        raise AttributeError(f"module 'quantplug' has no attribute {name!r}")
