"""The fast parts of bias correction against slow and obvious twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantplug.api import Evidence, Fragments, PackedSequences, Reference
from quantplug.offline.background import Background
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug_builtin.bias.gc import STEPS, GcBias
from quantplug_builtin.bias.sequence import ORDERS, SequenceBias

SEEDS = st.integers(0, 2**32)


def tiled_reference(rng):
    lengths = np.array([1, 8, 9, 32, 33, *rng.integers(1, 400, 4)])
    sequences = [rng.integers(4, size=length).astype(np.uint8) for length in lengths]
    reference = Reference(np.arange(len(lengths)).astype("S"), lengths, PackedSequences.of(sequences))
    background = Background(lengths, FragmentLengths.normal(60, 30, 200))
    return reference, background.tile(np.arange(len(lengths)), rng.choice([1, 5, 32, 33, 100], len(lengths)))


@settings(max_examples=20)
@given(SEEDS, st.integers(1, 13))
def test_gc_cells_are_those_of_counting_bases(seed, contexts):
    reference, tiles = tiled_reference(np.random.default_rng(seed))
    cells = []
    for transcript, start, length in zip(*tiles.fragments, strict=True):
        strong = np.isin(reference.codes(transcript)[start : start + length], (1, 2))
        context = int((strong[:6].sum() + strong[-6:].sum() + 0.5) * contexts / 13)
        cells.append(context * STEPS + int(strong.sum() * (STEPS - 1) / length + 0.5))
    assert GcBias(reference, 25, contexts).features(tiles.fragments).tolist() == cells


def sequence_evidence(rng, model, fragments):
    """The same fragments on both sides, with other weights."""
    features, size = model.features(fragments), len(fragments.start)
    sides = rng.lognormal(0, 1, (2, size))
    return [Evidence(features, 1e6 * side / side.sum(), np.full(size, 3, np.uint8)) for side in sides]


@settings(max_examples=8, deadline=None)
@given(SEEDS)
def test_mean_sequence_factors_are_those_of_every_start(seed):
    rng = np.random.default_rng(seed)
    reference, tiles = tiled_reference(rng)
    model = SequenceBias(reference)
    model.fit(*sequence_evidence(rng, model, tiles.fragments))
    means = []
    for transcript, start, length, span in zip(*tiles.fragments, tiles.spans, strict=True):
        columns = np.full(span, transcript), start - span // 2 + np.arange(span), np.full(span, length)
        fives, threes = model.features(Fragments(*np.array(columns, np.int32)))
        means.append(model._tables[0, fives].mean() * model._tables[1, threes].mean())
    assert np.std(np.log(means)) > 0.05
    assert model.mean_factors(tiles.fragments, tiles.spans) == pytest.approx(means, rel=1e-5)


def test_the_fitted_sequence_model_predicts_each_base_in_each_context():
    rng = np.random.default_rng(0)
    bases = rng.integers(4, size=20_000).astype(np.uint8)
    model = SequenceBias(Reference(np.array([b"t"]), np.array([len(bases)]), PackedSequences.of([bases])))
    starts = np.arange(10, 19_000)
    fragments = Fragments(*np.array([0 * starts, starts, rng.integers(100, 200, len(starts))], np.int32))
    observed, expected = sequence_evidence(rng, model, fragments)
    for _ in range(15):
        model.fit(observed, expected)
    predicted = expected.weights * model.factors(expected.features)
    for windows in observed.features:
        for position, order in enumerate(ORDERS):
            cells = windows // 4 ** (position - order) % 4 ** (order + 1)
            seen = np.bincount(cells, observed.weights)
            assert np.bincount(cells, predicted * 1e6 / predicted.sum()) == pytest.approx(seen, rel=0.005)
