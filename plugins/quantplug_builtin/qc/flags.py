"""The flags that a figure raises: for a sample by itself, and for one that stands out in its cohort."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Floats
from quantplug_builtin.qc.figures import ASSIGNED, EVEN_TRANSCRIPTS, FIGURES, FRAGMENTS, OTHER_STRAND, Figures

LEAST_TO_COMPARE = 3  # samples; of two, neither is the usual one
DEVIATIONS, MAD_TO_SD = 3.0, 1.4826
STRANDED, UNSTRANDED = 0.1, 0.4  # shares of antisense fragments: at most, and at least
LEAST_TRANSCRIPTS = 10  # behind a 3′ bias that is judged
OWN_TILT = 0.5  # the deviation of the log of the 3′ bias between the transcripts of one sample
DEGRADATION, RRNA, DNA, FOREIGN = "degradation", "rRNA", "DNA", "foreign reads"
WRONG_STRAND, FEW = "wrong library type", "few fragments"
LEAST_FRAGMENTS = 100  # with fewer, a share is mostly noise
LEAST_DEPTH = 0.1  # of the cohort's median


class Rule(NamedTuple):
    flag: str
    figure: str
    limit: float  # beyond this a sample is flagged whatever the others are like
    margin: float  # the least excess over the cohort's median that matters; for the 3′ bias, the least ratio


RULES = (
    Rule("PCR duplicates", "pcr_duplicates", 0.6, 0.3),  # sound replicates of ENCODE have from 11 to 40%
    Rule(DEGRADATION, "three_prime_bias", 3.0, 1.5),  # poly-A selection alone gives up to about 2
    Rule(RRNA, "rrna", 0.3, 0.1),  # depletion leaves up to 10%, and mitochondrial rRNA adds as much in muscle
    Rule(DNA, "dna", 0.05, 0.03),  # from 5% on, it is most of the fragments of weak genes
    Rule(DNA, "antisense", np.inf, 0.03),  # DNA has no strand. This is its only sign without a genome
    Rule(FOREIGN, "unexplained", np.inf, 0.1),  # no limit, since a partial index or nuclear RNA leaves much unmapped
)

Flags = dict[str, str]  # each with its evidence


def flags_of(samples: Sequence[Figures], conditions: Sequence[str]) -> list[Flags]:
    """`conditions` is empty where unknown."""
    flags: list[Flags] = [{} for _ in samples]
    for rule in RULES:
        values, margins = _judged(rule, samples, flags)
        scaled = np.log(values.clip(1e-3)) if rule.flag == DEGRADATION else values
        figure, usual = FIGURES[rule.figure], _usual(values)
        stands_out = _stand_out(scaled, margins, np.array(conditions))
        for sample in np.flatnonzero((values > rule.limit) | stands_out):
            against = f"usual {figure.shown(usual)}" if stands_out[sample] else f"limit {figure.shown(rule.limit)}"
            flags[sample].setdefault(rule.flag, f"{figure.title}: {figure.shown(values[sample])} ({against})")
    for own, figures in zip(flags, samples, strict=True):
        if DNA in own and np.isnan(figures.get("dna", np.nan)):  # without a genome, most DNA is unmapped
            own.pop(FOREIGN, None)
    _flag_losses(samples, flags)
    return flags


def _flag_losses(samples: Sequence[Figures], flags: Sequence[Flags]) -> None:
    """Samples whose counts lack much, however good their reads are."""
    assigned = np.array([figures.get(ASSIGNED, np.nan) for figures in samples])
    usual = _usual(assigned)
    for own, figures, count in zip(flags, samples, assigned, strict=True):
        if figures.get(OTHER_STRAND, 0) >= UNSTRANDED and figures[FRAGMENTS] >= LEAST_FRAGMENTS:
            own[WRONG_STRAND] = f"Mapped fragments on the strand that it rules out: {figures[OTHER_STRAND]:.1%}"
        elif count < LEAST_DEPTH * usual:
            own[FEW] = f"Assigned fragments: {count:,.0f} (usual {usual:,.0f})"
        elif count < LEAST_FRAGMENTS:
            own[FEW] = f"Assigned fragments: {count:,.0f} (limit {LEAST_FRAGMENTS})"


def _judged(rule: Rule, samples: Sequence[Figures], earlier: Sequence[Flags]) -> tuple[Floats, Floats]:
    """Each sample's figure, or NaN where it does not tell of the fault, and its margin."""

    def column(name: str) -> Floats:
        return np.array([figures.get(name, np.nan) for figures in samples])

    values, margins = column(rule.figure), np.full(len(samples), rule.margin)
    values[column(FRAGMENTS) < LEAST_FRAGMENTS] = np.nan
    if rule.flag == DEGRADATION:  # the margin is of logs, and widens by two standard errors
        transcripts = np.nan_to_num(column(EVEN_TRANSCRIPTS))
        values[transcripts < LEAST_TRANSCRIPTS] = np.nan
        margins = np.log(margins) + 2 * OWN_TILT / np.sqrt(transcripts.clip(1))
    elif rule.figure == "antisense":  # it tells of DNA among stranded libraries, unless rRNA lands on look-alikes
        has_rrna = np.array([RRNA in own for own in earlier])
        values[(values >= UNSTRANDED) | (_usual(values) > STRANDED) | has_rrna] = np.nan
    elif rule.flag == FOREIGN:  # the rRNA that the probes miss is unexplained too
        margins += np.nan_to_num(column("rrna")) / 2
    return values, margins


def _usual(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) >= LEAST_TO_COMPARE else np.nan


def _stand_out(values: Floats, margins: Floats, conditions: NDArray[np.str_]) -> NDArray[np.bool_]:
    """Above the median by the margin, and by three robust deviations. What a whole condition shares is no fault."""
    usual = _usual(values)
    stands_out = values > usual + np.maximum(margins, DEVIATIONS * MAD_TO_SD * _usual(np.abs(values - usual)))
    for condition in set(conditions[stands_out].tolist()) - {""}:
        members = (conditions == condition) & ~np.isnan(values)
        if members.sum() > 1 and (values > usual + margins / 2)[members].all():
            stands_out[members] = False
    return np.asarray(stands_out)
