"""--ramLimit, against the memory that builds really take."""

import logging
import re
import tracemalloc

import numpy as np
import pytest

from helpers import random_bases, refuse, succeed
from mapping_helpers import reference_of
from quantplug.api import IndexSetup
from quantplug.choices.registry import Registry
from quantplug.pipeline import ram_limit
from quantplug.pipeline.indexing import mapper_for_index
from quantplug_builtin.mappers.quasi.index import build_index
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.table import seed_shape

TYPES = "quasi", "fmd", "kmer"


@pytest.mark.parametrize("kind", TYPES)
def test_a_low_limit_is_refused_with_an_estimate_that_is_enough(example, tmp_path, kind):
    command = "index", "-t", example.fasta, "-i", tmp_path / "index", "--type", kind
    said = refuse(*command, "--ramLimit", 0.01)
    assert not list(tmp_path.iterdir())
    estimate = re.search(rf"this {kind} index takes about ([\d.]+) GiB of memory, but --ramLimit is 0.01\. Raise", said)
    assert "ramLimit" not in succeed(*command, "--ramLimit", float(estimate[1]) + 0.2).err


def test_quant_keeps_the_limit_when_it_builds_the_index(example, tmp_path):
    assert "takes about" in refuse(
        "quant", "-t", example.fasta, "-r", example.mates[0], "-o", tmp_path, "--ramLimit", 0.01
    )


def test_the_quasi_estimate_covers_the_keys_and_their_table():
    # Its arrays have room that is never written to, so what is allocated would say too much.
    reference, asked = reference_of([random_bases(np.random.default_rng(1), 1_000_000)]), []
    data = build_index(31, IndexSetup(reference, None, 1, asked.append))
    keys = sum(chunk.nbytes for chunk in scan(reference.packed, seed_shape(31, 10**6, 2 * 10**6), 1))
    assert 1 < asked[0] / (2 * keys + sum(array.nbytes for array in data.arrays.values())) < 1.5


@pytest.mark.parametrize("kind", ["fmd", "kmer"])
def test_the_first_estimate_is_near_what_is_allocated(kind):
    rng, asked = np.random.default_rng(1), []
    exons = [random_bases(rng, 1000) for _ in range(1500)]
    reference = reference_of(["".join(exons[at] for at in rng.integers(1500, size=4)) for _ in range(1000)])
    index_type = mapper_for_index(Registry(), kind).plugin.index
    index_type.build(index_type.options(), IndexSetup(reference_of(exons[:2]), None, 1))  # loads the kernels
    tracemalloc.start()
    try:
        index_type.build(index_type.options(), IndexSetup(reference, None, 1, asked.append))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.9 < asked[0] / peak < 1.3


@pytest.mark.parametrize(("peak", "words"), [(3, "took 3.0 GiB of memory, more than"), (1, "stayed within")])
def test_an_index_type_without_an_estimate_is_reported(monkeypatch, caplog, peak, words):
    monkeypatch.setattr(ram_limit, "memory_in_use", iter([(0, 0), *[(0, peak << 30)] * 2]).__next__)
    with caplog.at_level(logging.INFO, "quantplug"):
        ram_limit.RamLimit(2, "own", False).report()
    assert words in caplog.text
