"""Which clipped starts of aligned reads belong to the fragment, as seen by whether UMIs find the copies."""

import numpy as np
import pytest

from bam_helpers import REVERSE, line, write_sam
from helpers import column, random_bases, reverse_complement, succeed, write_fasta

TARGET = random_bases(np.random.default_rng(5), 900)


@pytest.mark.parametrize("flag", [0, REVERSE])
@pytest.mark.parametrize(("changed", "molecules"), [(2, 30), (3, 60)])
def test_a_clip_is_part_of_the_fragment_only_if_it_is_like_the_transcript(tmp_path, flag, changed, molecules):
    lines = []
    for at in range(20, 620, 20):
        bases = list(TARGET[at : at + 80])
        for place in range(72, 72 + changed) if flag else range(8 - changed, 8):
            bases[place] = reverse_complement(bases[place])
        start, cigar = (at, "72M8S") if flag else (at + 8, "8S72M")
        lines.append(line(f"a{at}_ACGTACGT", flag, "t", at, "80M", TARGET[at : at + 80]))
        lines.append(line(f"b{at}_ACGTACGT", flag, "t", start, cigar, "".join(bases)))
    fasta, sam = write_fasta(tmp_path / "t.fa", {"t": TARGET}), write_sam(tmp_path / "a.sam", lines, {"t": TARGET})
    succeed("quant", "-t", fasta, "-a", sam, "--umi", "name", "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"t": molecules}
