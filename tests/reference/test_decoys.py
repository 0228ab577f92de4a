"""What is left of a decoy where targets hold parts of it."""

import numpy as np
import pytest

from quantplug.contracts.annotation import Exons
from quantplug.contracts.reference import UNKNOWN, PackedSequences, Reference
from quantplug.contracts.targets import NewTarget
from quantplug.pipeline.added_targets import with_targets
from quantplug.reference.decoys import OVERLAP, Decoys
from quantplug.reference.fasta import read_fasta
from quantplug.reference.transcripts import Digests

WINDOWS = [(0, 300), (1000, 2000), (3000, 5000)]


@pytest.mark.parametrize("is_reverse", [False, True])
@pytest.mark.parametrize("flaw", [None, "one strand", "other bases", "other chromosome"])
def test_only_a_true_copy_for_both_strands_blanks_a_decoy(tmp_path, is_reverse, flaw):
    genome = np.random.default_rng(1).integers(4, size=6000, dtype=np.uint8)
    (tmp_path / "genome.fa").write_text(">chr\n" + "".join("ACGT"[code] for code in genome) + "\n")
    bases = np.concatenate([genome[start:end] for start, end in WINDOWS])
    bases[1500] ^= flaw == "other bases"
    exons = Exons(["chr", "other"], np.int32([0]), np.uint8([0]), np.array([0, 1]), np.array([1400]), np.array([1600]))
    reference = Reference(np.array([b"t"]), np.array([200]), PackedSequences.of([genome[1400:1600]]), exons=exons)
    target = NewTarget(
        name="u",
        kind="unspliced",
        codes=3 - bases[::-1] if is_reverse else bases,
        either_strand=flaw != "one strand",
        chromosome=int(flaw == "other chromosome"),
        is_reverse=is_reverse,
        exons=WINDOWS,
    )
    (decoy,) = Decoys(read_fasta(tmp_path / "genome.fa"), Digests(), with_targets(reference, [target]))
    for start, end in [] if flaw else WINDOWS[1:]:
        genome[start + OVERLAP : end - OVERLAP] = UNKNOWN
    assert np.array_equal(decoy, genome)
