"""A warning's remedy works."""

import re

import numpy as np
import pytest

from helpers import column, random_bases, reverse_complement, succeed, write_fasta, write_reads

BASES = random_bases(np.random.default_rng(1), 1000)
ENDS = [(BASES[at : at + 70], reverse_complement(BASES[at + 130 : at + 200])) for at in range(400)]


@pytest.mark.parametrize(
    ("pairs", "given"),
    [
        (ENDS, "ISR"),
        ([pair[:: -1 if at % 4 else 1] for at, pair in enumerate(ENDS)], "A"),
        ([(a, b if at % 3 else reverse_complement(b))[:: 1 if at % 2 else -1] for at, (a, b) in enumerate(ENDS)], "A"),
    ],
    ids=["wrong type", "a quarter antisense", "a third on one strand"],
)
def test_the_remedy_for_the_wrong_strand(tmp_path, pairs, given):
    reads = write_reads(tmp_path, *zip(*pairs, strict=True))
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": BASES}), *reads, "--minAssignedFrags", 0]
    said = succeed(*quant, "-l", given, "-o", tmp_path / "first").err
    remedy = re.search(r"not assigned: wrong strand.* (-\S+) (\S+)\.\n", said).groups()
    succeed(*quant, *remedy, "-o", tmp_path / "second")
    assert column(tmp_path / "first")["t"] <= 300
    assert column(tmp_path / "second") == {"t": 400}
