"""The RNA that is really in a library: nascent RNA, DNA, and transcripts whose ends are not the annotated ones."""

from collections.abc import Iterable

from quantplug.api import (
    HitModel,
    HitModelPlugin,
    NewTarget,
    Options,
    Output,
    OutputPlugin,
    OutputSetup,
    RunSetup,
    TargetPlugin,
    TargetSetup,
    hookimpl,
    option,
)
from quantplug_builtin.rna.regions import KIND, unspliced_targets

MODEL = "rna"


class RnaOptions(Options):
    no_nascent: bool = option(False, "credit no fragment in an exon to nascent RNA")
    no_dna: bool = option(False, "credit no fragment to genomic DNA", flag="noDNA")
    no_ends: bool = option(False, "keep every transcript's annotated start and end")


def _targets(options: Options, setup: TargetSetup) -> Iterable[NewTarget]:
    return unspliced_targets(setup)


def _model(options: RnaOptions, setup: RunSetup) -> HitModel:
    from quantplug_builtin.rna.model import create_model

    return create_model(setup, nascent=not options.no_nascent, dna=not options.no_dna, ends=not options.no_ends)


def _output(options: Options, setup: OutputSetup) -> Output:
    from quantplug_builtin.rna.output import RnaOutput

    return RnaOutput(MODEL)


@hookimpl
def quantplug_targets() -> list[TargetPlugin]:
    return [
        TargetPlugin(
            name=KIND,
            summary="each gene's exons with the sequence around them, for nascent RNA, DNA and ends",
            needs=("exons", "genome", "places"),
            default=True,
            off_switches={"noUnspliced": "index no unspliced sequence, and so model no nascent RNA, DNA or ends"},
            create=_targets,
        )
    ]


@hookimpl
def quantplug_hit_models() -> list[HitModelPlugin]:
    return [
        HitModelPlugin(
            name=MODEL,
            summary="nascent RNA, DNA and the true ends of transcripts",
            options=RnaOptions,
            needs=(f"target {KIND}",),
            default=True,
            create=_model,
        )
    ]


@hookimpl
def quantplug_outputs() -> list[OutputPlugin]:
    return [
        OutputPlugin(
            name="rna-tables",
            summary="nascent.tsv, ends.tsv, and what the library is made of",
            needs=(f"target {KIND}",),
            default=True,
            create=_output,
        )
    ]
