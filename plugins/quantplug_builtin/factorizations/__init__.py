"""The five factorizations of Zakeri et al. (2017), from the coarsest to the finest."""

from collections.abc import Callable
from typing import Any

from quantplug.api import Factorization, FactorizationPlugin, Options, hookimpl, option


class RangeOptions(Options):
    range_factorization_bins: int = option(
        4,
        "probability bins, besides the root of the hits; 0 means 4, as in salmon",
        advanced=True,
        ge=0,
        le=1_000_000,
    )


def _lazily(name: str) -> Callable[[Any], Factorization]:
    def create(options: Any) -> Factorization:
        from quantplug_builtin.factorizations import labels

        made: Factorization = getattr(labels, name)(**options.model_dump())
        return made

    return create


@hookimpl
def quantplug_factorizations() -> list[FactorizationPlugin]:
    return [
        FactorizationPlugin(
            name="compatibility",
            summary="classes by transcripts alone, without weights",
            switches={
                "noRichEqClasses": "classes without weights",
                "meta": "for metagenomes: EM, without weights",
            },
            create=_lazily("Compatibility"),
        ),
        FactorizationPlugin(name="rich", summary="classes by transcripts, with mean weights", create=_lazily("Rich")),
        FactorizationPlugin(
            name="rank",
            summary="rich classes split by the order of their probabilities",
            switches={"rankEqClasses": "classes by the order of their probabilities"},
            create=_lazily("Rank"),
        ),
        FactorizationPlugin(
            name="range",
            summary="rich classes split by bins of their probabilities",
            options=RangeOptions,
            create=_lazily("Range"),
        ),
        FactorizationPlugin(name="full", summary="only equal fragments share a class", create=_lazily("Full")),
    ]
