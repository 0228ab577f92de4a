"""The mismatches of hits, against reads whose true alignment is known and is compared base by base."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from bam_helpers import REVERSE, line, write_sam
from genome_helpers import Transcript, write_genome_sam, write_gtf
from helpers import random_bases, reverse_complement, succeed, write_fasta, write_reads
from quantplug import api
from quantplug.api import Orientation

TARGET = random_bases(np.random.default_rng(0), 4000)
TARGET = TARGET[:3900] + "NNN" + TARGET[3903:]


def codes(bases):
    return np.array(["ACGTN".index(base) for base in bases], np.uint8)


REFERENCE = api.Reference(
    np.array([b"other", b"target"]), np.array([50, 4000]), api.PackedSequences.of([codes("A" * 50), codes(TARGET)])
)


def columns(rng, start, end, indel=0):
    """A read along the target, as its bases with their positions and qualities. Inserted bases have no position."""
    changed = {at for at in range(start + int(rng.integers(12)), end, 12) if rng.random() < 0.3}
    middle = (start + end) // 2
    changed = {at for at in changed if not indel or abs(at - middle) > 14 + abs(indel)}
    read = [(reverse_complement(TARGET[at]) if at in changed else TARGET[at], at) for at in range(start, end)]
    cut = middle - start
    read[cut : cut + max(-indel, 0)] = [(base, None) for base in random_bases(rng, max(indel, 0))]
    return [(base, at, int(rng.integers(2, 41))) for base, at in read]


def foreign(start, end):
    """Clipped bases, which differ from the target."""
    return [("C" if 0 <= at < 4000 and TARGET[at] == "A" else "A", None, 30) for at in range(start, end)]


def slow_twin(mates, least_quality):
    calls = {}
    for mate, read in mates:
        for base, at, quality in read:
            if at is not None and "N" not in base + TARGET[at] and quality >= least_quality:
                calls[at] = max(calls.get(at, (-1,)), (quality, -mate, base))
    rows = [
        [-mate, at, "ACGT".index(TARGET[at]), "ACGT".index(base), quality]
        for at, (quality, mate, base) in sorted(calls.items())
        if base != TARGET[at]
    ]
    return rows, [sum(TARGET[at] == base for at in calls) for base in "ACGT"]


def reads_of(read, is_reverse):
    bases, qualities = "".join(base for base, *_ in read), "".join(chr(33 + quality) for *_, quality in read)
    text = reverse_complement(bases) + qualities[::-1] if is_reverse else bases + qualities
    places = np.array([[0], [len(read)], [0], [0], [len(read)]], np.int32)
    return api.Reads(np.frombuffer(text.encode() + bytes(64), np.uint8), *places)


def found(mates, start, end, orientation, least_quality=0):
    hit = [
        np.array([value], kind)
        for value, kind in ((1, "i4"), (start, "i4"), (end - start, "i4"), (orientation, "u1"), (0, "f4"))
    ]
    hits = api.Hits(np.array([0, 1]), np.zeros(1, np.uint8), *hit)
    result = api.find_mismatches(api.ReadBatch(tuple(mates)), hits, REFERENCE, least_quality)
    rows = [result.mate, result.position, result.reference_base, result.read_base, result.quality]
    return np.transpose(rows).tolist(), result.covered[0].tolist()


@given(
    seed=st.integers(0, 10_000),
    orientation=st.sampled_from([*Orientation][:6]),
    length=st.integers(80, 400),
    least_quality=st.sampled_from([0, 20]),
)
def test_pairs_of_every_orientation_and_overlap(seed, orientation, length, least_quality):
    rng = np.random.default_rng(seed)
    start = int(rng.choice([0, rng.integers(3500), 3990 - length, 4000 - length]))
    left, right = columns(rng, start, start + 80), columns(rng, start + length - 80, start + length)
    is_reverse = orientation % 2 == 1
    first_is_left = {"I": not is_reverse, "O": is_reverse, "M": seed % 2}[orientation.name[0]]
    first, second = (left, right) if first_is_left else (right, left)
    mates = reads_of(first, is_reverse), reads_of(second, is_reverse == (orientation.name[0] == "M"))
    expected = slow_twin([(0, first), (1, second)], least_quality)
    assert found(mates, start, start + length, orientation, least_quality) == expected


@given(
    seed=st.integers(0, 10_000),
    indel=st.sampled_from([0, 1, -1, 3, -4, 9, -15]),
    clips=st.tuples(*2 * [st.sampled_from([0, 5, 20, 60])]),
    is_reverse=st.booleans(),
)
def test_indels_and_soft_clips(seed, indel, clips, is_reverse):
    rng = np.random.default_rng(seed)
    start = int(rng.integers(3700))
    read = foreign(start - clips[0], start) + columns(rng, start, start + 120, indel)
    read += foreign(start + 120, start + 120 + clips[1])
    rows, covered = found([reads_of(read, is_reverse)], start, start + 120, Orientation.SF + is_reverse)
    assert (rows, covered) == slow_twin([(0, read)], 0)


def test_adapters_and_clips_within_the_span_are_no_mismatches():
    insert = [(TARGET[at], at, 30) for at in range(500, 560)]
    mates = reads_of(insert + foreign(560, 600), False), reads_of(foreign(460, 500) + insert, True)
    assert found(mates, 500, 560, Orientation.ISF) == slow_twin([(0, insert)], 0)
    clipped = foreign(488, 500) + insert + foreign(560, 566)
    assert found([reads_of(clipped, False)], 488, 566, Orientation.SF) == slow_twin([(0, insert)], 0)


def test_a_lone_second_mate_and_an_unpaired_read_that_stands_for_one():
    read = columns(np.random.default_rng(1), 100, 200)
    reads, empty = reads_of(read, True), reads_of([], False)
    assert found([empty, reads], 100, 200, Orientation.MATE2_R) == slow_twin([(1, read)], 0)
    assert found([reads, empty], 100, 200, Orientation.MATE2_R) == slow_twin([(0, read)], 0)


def test_a_long_read_that_drifts():
    rng, read = np.random.default_rng(2), foreign(0, 150)
    for start in range(300, 3300, 100):
        read += columns(rng, start, start + 100, -3)
    (rows, covered), (true_rows, true_covered) = (
        found([reads_of(read, True)], 300, 3300, Orientation.SR),
        slow_twin([(0, read)], 0),
    )
    assert len(set(map(tuple, rows)) ^ set(map(tuple, true_rows))) <= 2 < len(true_rows) / 10
    assert sum(covered) == pytest.approx(sum(true_covered), rel=0.01)


@given(
    seed=st.integers(0, 10_000),
    start=st.integers(-500, 4500),
    length=st.integers(1, 900),
    orientation=st.integers(0, 9),
)
def test_any_hit_stays_within_its_span_and_target(seed, start, length, orientation):
    rng = np.random.default_rng(seed)
    mates = [reads_of(columns(rng, 3300, 3300 + int(rng.integers(700))), seed % 2) for _ in range(2)]
    rows, covered = found(mates, start, start + length, orientation)
    assert all(max(start, 0) <= row[1] < min(start + length, 4000) for row in rows)
    assert sum(covered) <= length


COUNTER = """
import numpy as np
from quantplug import api

class Count(api.HitModel):
    in_order = True
    def __init__(self, options, setup):
        self.reference, self.rows = setup.reference, []
    def weigh(self, batch, hits):
        found = api.find_mismatches(batch, hits, self.reference)
        own = hits.transcript[found.hit] == 0
        self.rows += np.transpose([found.position, found.reference_base, found.read_base])[own].tolist()
        return api.Reweighed()
    def learned(self):
        return api.Learned({"rows": sorted(self.rows)})

@api.hookimpl
def quantplug_hit_models():
    return [api.HitModelPlugin(name="count", summary="", create=Count, needs=("qualities",))]
"""


@pytest.mark.parametrize("mapper", ["quasi", "fmd", "bam", "genome"])
def test_every_mapper_shows_the_same_conversions(tmp_path, mapper):
    """Each read has a T>C and a deletion. On the genome, the transcript is on the reverse strand."""
    target, reads, expected = TARGET[:3000], {}, []
    for start in range(10, 2800, 90):
        at = target.index("T", start + 10)
        reads[start] = target[start:at] + "C" + target[at + 1 : start + 60] + target[start + 62 : start + 102]
        expected.append([at, 3, 1])
    fasta = write_fasta(tmp_path / "t.fa", {"t": target})
    if mapper == "bam":
        lines = [line(f"r{at}", 0, "t", at, "8S60M2D40M", "GATTACAG" + read) for at, read in reads.items()]
        flags = "-t", fasta, "-a", write_sam(tmp_path / "a.sam", lines, {"t": target})
    elif mapper == "genome":
        lines = [line(f"r{at}", REVERSE, "chr1", 2898 - at, "40M2D60M", reverse_complement(reads[at])) for at in reads]
        flags = (
            *("-a", write_genome_sam(tmp_path / "a.sam", lines, {"chr1": 3000})),
            *("--annotation", write_gtf(tmp_path / "a.gtf", {"t": Transcript("chr1", "-", [(0, 3000)])})),
            *("--genome", write_fasta(tmp_path / "g.fa", {"chr1": reverse_complement(target)})),
        )
    else:
        either_way = [reverse_complement(read) if at % 20 else read for at, read in reads.items()]
        flags = "-t", fasta, "--type", mapper, *write_reads(tmp_path, either_way)
    (tmp_path / "count.py").write_text(COUNTER)
    succeed("quant", *flags, "--plugin", tmp_path / "count.py", "--hitModel", "count", "-o", tmp_path / "out")
    assert quantplug.open(tmp_path / "out").learned["count"].arrays["rows"].tolist() == expected
