"""The packed sample against a plain sort of all fragments by their keys."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from quantplug.contracts.mapping import Fate, Hits
from quantplug.online import packed_sample
from quantplug.online.packed_sample import PackedSample, Room
from quantplug.online.sample import Stream, uniforms
from quantplug.support.arrays import offsets_of


def random_hits(rng, fragments):
    """With values at both sides of each limit of the one-word form."""
    offsets = offsets_of(rng.integers(1, 6, fragments))

    def column(values, kind):
        return np.where(rng.random(offsets[-1]) < 0.7, values[0], rng.choice(values, offsets[-1])).astype(kind)

    return Hits(
        offsets,
        np.full(fragments, Fate.ASSIGNED, np.uint8),
        np.cumsum(column([1, 0, 2**16 - 1, 2**16], np.int32), dtype=np.int32),
        column([70, 0, -1, 2**15 - 1, 2**15, 2**30], np.int32),
        column([200, 1, 2**30], np.int32),
        column([0, 1, 7], np.uint8),
        column([0, -1.5, -np.inf], np.float32),
    )


def by_number(parts, last_key=1.0):
    return {
        int(number): [column[hits.offsets[at] : hits.offsets[at + 1]].tolist() for column in hits[2:]]
        for numbers, keys, hits in parts
        for at, number in enumerate(numbers)
        if keys[at] <= last_key
    }


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 30, 199, 200, 1000]),
    st.sampled_from([1, 100, 10**6]),
    st.sampled_from([0, 2**31 - 100, 2**40]),
)
def test_it_holds_the_same_fragments_in_any_order_of_batches(seed, size, most_hits, first):
    rng = np.random.default_rng(seed)
    batches = [(first + np.arange(start, start + 40), random_hits(rng, 40)) for start in range(0, 200, 40)]
    every, plain = by_number([(numbers, np.zeros(40), hits) for numbers, hits in batches]), {}
    for at in np.argsort(uniforms(first + np.arange(200), Stream.KEY))[:size]:
        if sum(len(columns[0]) for columns in plain.values()) < most_hits:
            plain[first + at] = every[first + at]
    packed = PackedSample(size)
    packed._room = Room(size, most_hits)
    for at in rng.permutation(len(batches)):
        packed.add(*batches[at])
    assert by_number(packed.finish().unpack()) == plain


def test_it_holds_little_more_than_its_size_in_small_blocks(monkeypatch):
    monkeypatch.setattr(packed_sample, "BLOCK_WORDS", 250)
    sample, hits = PackedSample(3000), random_hits(np.random.default_rng(0), 500)
    for first in range(0, 100_000, 500):
        sample.add(np.arange(first, first + 500), hits)
    blocks, last_key = sample.finish()
    assert 3000 <= sum(block.fragments for block in blocks) < 3400
    assert max(len(block.words) for block in blocks) < 500
    numbers = np.array(list(by_number([block.unpack() for block in blocks], last_key)))
    assert len(numbers) == 3000
    assert np.abs(np.bincount(numbers // 20_000) - 600).max() < 80


def test_an_empty_sample():
    assert PackedSample(10).finish().blocks == []
