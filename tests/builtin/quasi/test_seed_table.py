"""The seed table against a dictionary."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantplug.api import kernel
from quantplug_builtin.mappers.quasi import table as tables
from quantplug_builtin.mappers.quasi.lookup import COPY_BYTES, look_up, occurrence_count, position_of
from quantplug_builtin.mappers.quasi.table import converted_table, seed_shape, seed_table, sorted_keys


@kernel
def _positions(table, key, out):
    found = look_up(table, key)
    for occurrence in range(occurrence_count(table, found)):
        out[occurrence] = position_of(table, found, occurrence)
    return occurrence_count(table, found)


def hash_range(shape):
    return 1 << shape.bucket_bits + 39 - shape.position_bits


def keys_of(rows, shape):
    """A row is a hash, a position and a strand."""
    keys = [(hashed << shape.position_bits | position) << 1 | strand for hashed, position, strand in rows]
    return sorted_keys([np.array(keys, np.uint64).view(np.int64)], 1)


def check(table, rows, absent=()):
    expected, out = defaultdict(list), np.empty(len(rows) + 1, np.int64)
    for hashed, position, _ in sorted(rows):
        expected[hashed].append(position)
    for hashed in [*expected, *absent]:
        key = int(keys_of([(hashed, 0, 0)], table.shape)[0])
        assert out[: _positions(table, key, out)].tolist() == expected[hashed]


def copied_exons(rng, shape, exons):
    """Each exon has some seeds, and some copies on either strand."""
    rows = []
    for _ in range(exons):
        copies = rng.integers(1000, (1 << shape.position_bits) - 1000, rng.integers(1, 6)).tolist()
        flips = rng.integers(2, size=len(copies)).tolist()
        for offset in rng.integers(400, size=rng.integers(1, 30)).tolist():
            hashed, strand = int(rng.integers(hash_range(shape))), int(rng.integers(2))
            rows += [
                (hashed, at + offset * (1 - 2 * flip), strand ^ flip) for at, flip in zip(copies, flips, strict=True)
            ]
    return rows


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 60), st.sampled_from([14, 29, 37]), st.sampled_from([1000, 2**29]))
def test_every_seed_gives_its_positions_and_no_other_does(seed, exons, position_bits, bases):
    rng, shape = np.random.default_rng(seed), seed_shape(31, min(bases, 2**position_bits), 2**position_bits - 1)
    rows = copied_exons(rng, shape, exons)
    neighbours = [hashed ^ 1 for hashed, _, _ in rows[:50]]
    check(seed_table(keys_of(rows, shape), shape), rows, [0, hash_range(shape) - 1, *neighbours])


@pytest.mark.parametrize("is_at_the_end", [False, True])
def test_crowded_hashes_get_a_larger_table(is_at_the_end):
    shape = seed_shape(31, 1000, 2**20)
    step = hash_range(shape) // 4000
    rows = [(hash_range(shape) - 1 - at * step if is_at_the_end else at * step, 500 + at, 0) for at in range(1000)]
    table = seed_table(keys_of(rows, shape), shape)
    assert table.lines > 1000 / 8 * 2
    check(table, rows, [hashed ^ 1 for hashed, _, _ in rows])


def test_the_seeds_of_an_exon_share_one_list():
    shape = seed_shape(31, 1000, 2**20)
    rows = [
        (at << 20, start + way * at, way < 0) for at in range(200) for start, way in ((512, 1), (5000, 1), (9000, -1))
    ]
    table = seed_table(keys_of(rows, shape), shape)
    assert len(table.copies) < 10 * COPY_BYTES
    check(table, rows)


def test_an_earlier_table_becomes_the_same_as_a_new_one_however_it_is_cut(monkeypatch):
    shape = seed_shape(31, 1000, 2**20)
    rows = copied_exons(np.random.default_rng(1), shape, 40)
    keys = keys_of(rows, shape)
    whole = seed_table(keys, shape)
    monkeypatch.setattr(tables, "PART_KEYS", 7)
    buckets = np.searchsorted(keys >> 40, np.arange((1 << shape.bucket_bits) + 1)).astype(np.uint32)
    entries = np.append(keys.view(np.uint8).reshape(-1, 8)[:, :5], np.zeros(8, np.uint8))
    for table in (seed_table(keys, shape), converted_table(buckets, entries, shape)):
        check(table, rows)
        assert (table.slots.tobytes(), table.copies.tobytes()) == (whole.slots.tobytes(), whole.copies.tobytes())
