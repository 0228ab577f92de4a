"""salmon's files, kallisto's file, the report and the files of `explain`, as outputs like any other."""

from collections.abc import Callable
from importlib import import_module

from quantplug.contracts.options import Options
from quantplug.contracts.outputs import Output, OutputSetup
from quantplug.contracts.plugins import OutputPlugin
from quantplug.hookspecs import hookimpl


def _lazily(module: str, name: str) -> Callable[[Options, OutputSetup], Output]:
    def create(_: Options, setup: OutputSetup) -> Output:
        output: Output = getattr(import_module(f"quantplug.{module}"), name)(setup)
        return output

    return create


@hookimpl
def quantplug_outputs() -> list[OutputPlugin]:
    return [
        OutputPlugin(
            name="salmon",
            summary="quant.sf and salmon's other files",
            create=_lazily("exports.salmon_files", "SalmonFiles"),
            stored=False,
        ),
        OutputPlugin(
            name="report", summary="report.html", create=_lazily("report.run_report", "RunReport"), stored=False
        ),
        OutputPlugin(
            name="kallisto",
            summary="kallisto's abundance.h5",
            switches={"kallisto": "also write kallisto's abundance.h5, for sleuth"},
            needs=("estimates",),
            create=_lazily("exports.kallisto", "KallistoFile"),
            stored=False,
        ),
        OutputPlugin(
            name="trust",
            summary="trust.tsv: how far to trust each gene",
            switches={"trust": "write trust.tsv: each gene's fit to its junctions, alike isoforms and shared reads"},
            needs=("genes",),
            create=_lazily("explaining.trust", "TrustTable"),
        ),
        OutputPlugin(
            name="tracks",
            summary="depth as bedGraph and junctions as BED",
            switches={"tracks": "write depth as bedGraph and junctions as BED, for IGV"},
            needs=("exons",),
            create=_lazily("explaining.tracks", "Tracks"),
            stored=False,
        ),
    ]
