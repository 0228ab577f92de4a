"""Bias models of fragments: the sequence at their ends, their GC content, and their position."""

from quantplug.api import BiasModel, BiasPlugin, Options, Reference, RunSetup, Term, TermPlugin, hookimpl, option

SEQUENCE_SWITCH = {"seqBias": "correct for the sequence at and around fragment ends"}


class GcOptions(Options):
    num_gc_bins: int = option(25, "bins of fragment GC content", flag="numGCBins", advanced=True, ge=2, le=101)
    conditional_gc_bins: int | None = option(
        None,
        "classes of GC content at the fragment's ends (default: 3 with --seqBias, else 1)",
        flag="conditionalGCBins",
        advanced=True,
        ge=1,
        le=13,
    )


def _sequence(_: Options, reference: Reference, __: tuple[str, ...]) -> BiasModel:
    from quantplug_builtin.bias.sequence import SequenceBias

    return SequenceBias(reference)


def _composition(_: Options, reference: Reference, models: tuple[str, ...]) -> BiasModel:
    from quantplug_builtin.bias.composition import CompositionBias

    return CompositionBias(reference, beside_gc="gc" in models)


def _gc(options: GcOptions, reference: Reference, models: tuple[str, ...]) -> BiasModel:
    from quantplug_builtin.bias.gc import GcBias

    return GcBias(reference, options.num_gc_bins, options.conditional_gc_bins or (3 if "seq" in models else 1))


def _position(_: Options, reference: Reference, __: tuple[str, ...]) -> BiasModel:
    from quantplug_builtin.bias.position import PositionBias

    return PositionBias(reference)


def _tips(_: Options, setup: RunSetup) -> Term:
    from quantplug_builtin.bias.tips import Tips

    return Tips(setup.reference)


@hookimpl
def quantplug_terms() -> list[TermPlugin]:
    return [
        TermPlugin(
            name="tips",
            summary="fragments that pile up at the very ends of transcripts",
            default=True,
            needs=("position bias", "length correction"),
            create=_tips,
        )
    ]


@hookimpl
def quantplug_bias_models() -> list[BiasPlugin]:
    return [
        BiasPlugin(
            name="seq",
            summary="Markov models of the bases around both fragment ends",
            switches=SEQUENCE_SWITCH,
            create=_sequence,
        ),
        BiasPlugin(
            name="gc",
            summary="fragment GC content",
            switches={"gcBias": "correct for fragment GC content"},
            options=GcOptions,
            create=_gc,
        ),
        BiasPlugin(
            name="composition",
            summary="the mix of bases within 200 bases of both fragment ends",
            switches=SEQUENCE_SWITCH,
            create=_composition,
        ),
        BiasPlugin(
            name="pos",
            summary="coverage from the 5′ to the 3′ end",
            switches={"posBias": "correct for position along the transcript"},
            create=_position,
            covariate=True,
            gives=("position bias",),
        ),
    ]
