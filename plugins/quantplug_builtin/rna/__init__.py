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
    Term,
    TermPlugin,
    hookimpl,
    option,
)
from quantplug_builtin.rna.regions import KIND, unspliced_targets

MODEL = "rna"


class RnaOptions(Options):
    no_nascent: bool = option(False, "credit no fragment in an exon to nascent RNA")
    no_dna: bool = option(False, "credit no fragment to genomic DNA", flag="noDNA")
    no_ends: bool = option(False, "keep every transcript's annotated start and end")
    no_unevenness: bool = option(False, "take coverage as even when isoforms are weighed", advanced=True)


def _targets(options: Options, setup: TargetSetup) -> Iterable[NewTarget]:
    return unspliced_targets(setup)


def _model(options: RnaOptions, setup: RunSetup) -> HitModel:
    from quantplug_builtin.rna.collecting import create_hit_model

    return create_hit_model(setup, is_modelled=not (options.no_nascent and options.no_dna and options.no_ends))


def _term(options: RnaOptions, setup: RunSetup) -> Term:
    from quantplug_builtin.rna.term import Parts, RnaTerm

    parts = Parts(not options.no_nascent, not options.no_dna, not options.no_ends, not options.no_unevenness)
    return RnaTerm(setup.reference, parts)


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
            summary="places fragments on the genome, for the term of this name",
            options=RnaOptions,
            needs=(f"target {KIND}",),
            default=True,
            create=_model,
        )
    ]


@hookimpl
def quantplug_terms() -> list[TermPlugin]:
    return [
        TermPlugin(
            name=MODEL,
            summary="nascent RNA, DNA, the true ends of transcripts, and uneven coverage",
            options=RnaOptions,
            needs=(f"target {KIND}",),
            default=True,
            create=_term,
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
