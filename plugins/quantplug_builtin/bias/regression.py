"""Sailfish's correction after estimation, which follows the regression of Zheng et al.

A random forest predicts log abundance from a transcript's length, GC content and dinucleotides. What it can
predict is taken for bias, and is divided out.
"""

import logging
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    AbundanceBiasModel,
    BiasModel,
    BiasPlugin,
    Curve,
    Floats,
    Learned,
    Options,
    QuantplugError,
    Reference,
    hookimpl,
)

log = logging.getLogger("quantplug")

LOG_LENGTH, GC = range(2)  # the first features; the 16 dinucleotides follow
EXPRESSED_FRAGMENTS = 10  # on a transcript of the median length
LEAST_EXPRESSED = 100
CHANCE_DEVIATIONS = 3  # a fit within this many standard errors of none corrects nothing
MAX_TRUST = 1.5  # above 1, since averaging in the leaves flattens a trend
TREES = 100
TREE_SAMPLES = 10_000
LEAF_SHARE, LEAST_LEAF = 0.005, 10
CURVE_POINTS = 20


class RegressionBias(AbundanceBiasModel):
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._learned = Learned()

    def length_factors(self, counts: Floats, effective_lengths: Floats) -> Floats:
        # Identical transcripts are one point. They get one factor, and none is predicted from its twin.
        features, point = np.unique(composition(self._reference), axis=0, return_inverse=True)
        point = point.reshape(-1)
        rates = np.bincount(point, counts / effective_lengths)
        # A bar on counts would admit short transcripts only if they are abundant, and so fake a trend.
        bar = EXPRESSED_FRAGMENTS / np.median(effective_lengths[counts > 0]) if counts.any() else np.inf
        expressed = (rates >= bar) & (np.bincount(point, counts) >= 1)
        log_factors, trust = np.zeros(len(features)), 0.0
        if expressed.sum() >= LEAST_EXPRESSED:
            response = np.log(rates[expressed])
            predicted = _predictions(features, expressed, response)
            trust = _trust(predicted[expressed], response)
            log_factors = trust * (predicted - predicted[expressed].mean())
        if not trust:
            log.info("Regression: %s expressed transcripts show no clear trend to correct.", f"{expressed.sum():,}")
        factors: Floats = np.exp(log_factors)[point]
        curves = _curves(features[expressed], log_factors[expressed]) if trust else []
        self._learned = Learned(arrays={"factors": factors, "trust": np.array([trust])}, curves=curves)
        return factors

    def learned(self) -> Learned:
        return self._learned


def composition(reference: Reference) -> Floats:
    """A row of features for each transcript. Unknown bases count towards its length only."""
    letters = 5  # with N
    pairs, bases = np.zeros((len(reference), letters, letters)), np.zeros((len(reference), letters))
    for transcript in np.flatnonzero(reference.lengths).tolist():
        codes = reference.codes(transcript)
        pairs[transcript].flat = np.bincount(letters * codes[:-1] + codes[1:], minlength=letters**2)
        bases[transcript, codes[-1]] = 1
    bases, known_pairs = (bases + pairs.sum(axis=2))[:, :4], pairs[:, :4, :4].reshape(-1, 16)
    gc = (bases[:, 1] + bases[:, 2]) / bases.sum(axis=1).clip(1)
    dinucleotides = known_pairs / known_pairs.sum(axis=1, keepdims=True).clip(1)
    return np.column_stack([np.log(reference.lengths.clip(1)), gc, dinucleotides])


def _predictions(features: Floats, expressed: NDArray[np.bool_], response: Floats) -> Floats:
    """An expressed transcript is predicted by the trees that did not see it, or its own level would pass for bias."""
    from sklearn.ensemble import RandomForestRegressor

    samples = min(len(response), TREE_SAMPLES)
    forest = RandomForestRegressor(
        TREES,
        min_samples_leaf=max(LEAST_LEAF, round(LEAF_SHARE * samples)),
        max_features=0.5,
        max_samples=samples,
        oob_score=True,
        random_state=0,
        n_jobs=1,  # threads would add up the trees in any order
    ).fit(features[expressed], response)
    predicted: Floats = forest.predict(features)
    predicted[expressed] = forest.oob_prediction_
    return predicted


def _trust(predicted: Floats, response: Floats) -> float:
    """What to multiply predictions by: the response's slope on them, shrunk as far as chance explains it."""
    (spread, shared), (_, variance) = np.cov(predicted, response)
    chance = CHANCE_DEVIATIONS**2 * spread * variance / len(response)
    if shared <= np.sqrt(chance) or variance < 1e-12:
        return 0.0
    return float(min(shared / spread, MAX_TRUST) * (1 - chance / shared**2))


def _curves(features: Floats, log_factors: Floats) -> list[Curve]:
    def along(values: Floats, label: str) -> Curve:
        groups = np.array_split(np.argsort(values, kind="stable"), CURVE_POINTS)
        x, means = np.array([(values[group].mean(), log_factors[group].mean()) for group in groups]).T
        return Curve(f"Regression bias by {label}", label, x, {"factor": np.exp(means)})

    return [along(features[:, GC], "GC content"), along(features[:, LOG_LENGTH] / np.log(10), "log10 of length")]


def _create(options: Options, reference: Reference, names: tuple[str, ...]) -> BiasModel:
    if not find_spec("sklearn"):
        raise QuantplugError(
            "--bias regression needs scikit-learn, which is not installed. Run `pip install 'quantplug[regression]'`."
        )
    return RegressionBias(reference)


@hookimpl
def quantplug_bias_models() -> list[BiasPlugin]:
    summary = "Sailfish's random forest on length, GC and dinucleotides; changes TPM only"
    return [BiasPlugin(name="regression", summary=summary, create=_create)]
