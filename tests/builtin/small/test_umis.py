"""UMIs with errors, against the truth and against the directional method written out; and UMIs in real tools' names."""

from collections import Counter

import numpy as np
import pytest

from helpers import column, random_bases, refuse, succeed, write_fasta, write_reads
from quantplug_builtin.umis.molecules import Molecules

TRANSCRIPT = random_bases(np.random.default_rng(1), 600)


def kept(places, umis, batch):
    molecules, letters = Molecules(), np.array(umis, bytes).view(np.uint8).reshape(len(umis), -1)
    places = np.array(places, np.int64)[:, None]
    starts = range(0, len(umis), batch)
    return sum(molecules.are_new(places[at : at + batch], letters[at : at + batch], True).sum() for at in starts)


def directional(umis):
    """The number of groups: each starts from the commonest UMI that is left, and takes all that it leads to."""
    counts, groups = Counter(umis), 0
    left = [umi for umi, _ in counts.most_common()]
    while left:
        groups, reached = groups + 1, [left.pop(0)]
        for a in reached:
            near = [b for b in left if sum(map(str.__ne__, a, b)) == 1 and counts[a] >= 2 * counts[b] - 1]
            reached += near
            left = [b for b in left if b not in near]
    return groups


A, B, C, D = "ACGTACGTAC", "ACGTACGTAT", "ACGTACGTTT", "ACGTNCGTAC"  # B and D are one base from A, and C from B


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize(
    ("umis", "molecules"),
    [
        ([A, B], 1),
        ([A, D, A], 1),
        ([A, C], 2),
        ([B, A, A, A], 1),
        ([A, A, A, B, B], 1),
        ([A, A, B, B], 2),
        ([A] * 9 + [B] * 3 + [C], 1),
        ([A] * 9 + [B] * 6 + [C], 2),
    ],
)
def test_worked_cases(umis, molecules, batch):
    assert kept([7] * len(umis), umis, batch) == directional(umis) == molecules
    assert kept(range(len(umis)), umis, batch) == len(umis)


def library(length, places, per_place, copies, error_rate=0.005):
    rng = np.random.default_rng(2)
    true = rng.integers(4, size=(places * per_place, length))
    source = rng.permutation(np.repeat(np.arange(len(true)), 1 + rng.poisson(copies - 1, len(true))))
    errors = (rng.random((len(source), length)) < error_rate) * rng.integers(1, 4, (len(source), length))
    umis = np.frombuffer(b"ACGT", np.uint8)[(true[source] + errors) % 4].view(f"S{length}").ravel().astype(str)
    return source // per_place, umis


@pytest.mark.parametrize(("length", "per_place", "copies"), [(12, 1, 20), (12, 1, 2), (8, 10, 5)])
def test_it_lies_between_the_directional_method_and_the_truth(length, per_place, copies):
    places, umis = library(length, 1000 // per_place, per_place, copies)
    expected = sum(directional(umis[places == place].tolist()) for place in set(places))
    for batch in (50, 16_384):
        assert 0.99 * min(expected, 1000) <= kept(places, umis, batch) <= 1.01 * expected
    assert expected == pytest.approx(1000, rel=0.04)


@pytest.mark.parametrize("batch", [1, 100])
def test_a_rare_umi_two_bases_from_a_common_one_is_its_misreading(batch):
    assert kept([7] * 11, [A] * 10 + [C], batch) == 1
    assert kept([7] * 14, [A] * 10 + [C] * 4, batch) == 2
    assert kept([7] * 11, [A] * 10 + ["ACGTAGGTTT"], batch) == 2


def test_many_copies_with_many_errors_stay_near_the_truth():
    places, umis = library(12, 60, 5, 100, error_rate=0.01)
    assert kept(places, umis, 1000) == pytest.approx(300, rel=0.2)
    assert sum(directional(umis[places == place].tolist()) for place in set(places)) > 1.25 * 300


def test_short_umis_at_a_crowded_place_are_neighbours_by_chance():
    places, umis = library(6, 1, 300, 2)
    assert kept(places, umis, 16_384) == pytest.approx(300, rel=0.05)
    assert directional(umis.tolist()) < 240


@pytest.mark.parametrize(
    "name",
    [
        "M1:7:FC:1:11:{n}:9:{a}{b} 1:N:0:ACGT+TTGA",  # fastp and BCL Convert
        "M1:7:FC:1:11:{n}:9:{a}_{b} 1:N:0:1",  # fastp, per_read
        "M1:7:FC:1:11:{n}:9:UMI_{a}_{b}",  # fastp, with --umi_prefix
        "r{n}/1:{a}_{b}",
        "M1:7:FC:1:11:{n}:9:{a}+{b} 1:N:0:ACGT+TTGA",  # BCL Convert
        "M1:7:FC:1:11:{n}:9:{a}+r{b} 1:N:0:ACGT+TTGA",  # BCL Convert on a NovaSeq X
        "M1:7:FC:1:11:{n}:9:r{a}{b}",
        "SRR1.{n}_{a}{b} {n} length=80",  # UMI-tools
        "SRR1.{n}_{a}_{b}",
        "r{n}:{a}-{b}/1",
    ],
)
def test_both_halves_of_a_umi_in_a_name_count(tmp_path, name):
    halves = [(a, b) for a in ("AAA", "CCC", "GGG") for b in ("ACG", "CGT")] * 3
    records = [f"@{name.format(n=n, a=a, b=b)}\n{TRANSCRIPT[:80]}\n+\n{'F' * 80}\n" for n, (a, b) in enumerate(halves)]
    (tmp_path / "r.fq").write_text("".join(records))
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": TRANSCRIPT}), "-r", tmp_path / "r.fq", "-l", "SF"]
    succeed(*quant, "--umi", "name", "--minAssignedFrags", 0, "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"t": 6}


def test_a_misread_umi_in_the_bases(tmp_path):
    reads = [umi + TRANSCRIPT[at : at + 80] for at in range(50) for umi in (B, A, A.lower(), D, A)]
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": TRANSCRIPT}), *write_reads(tmp_path, reads)]
    succeed(*quant, "--umi", 10, "-l", "SF", "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"t": 50}


@pytest.mark.parametrize("ending", ["", ":SAMPLE_GATTACAG"])
def test_a_barcode_in_the_place_of_a_umi_is_pointed_out(tmp_path, ending):
    rng = np.random.default_rng(3)
    reads = {f"r{n}:UMI_{random_bases(rng, 8)}{ending}": TRANSCRIPT[n % 500 :][:80] for n in range(1000)}
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": TRANSCRIPT}), "-l", "SF", "-o", tmp_path / "out"]
    said = succeed(*quant, "-r", write_fasta(tmp_path / "r.fa", reads), "--umi", "name").err
    assert ("100% of the first reads have the same UMI, 'GATTACAG'" in said) == bool(ending)


def test_alignments_take_umis_from_names_only(tmp_path):
    records = [
        f"r{at}.{copy}_{umi}\t0\tt\t{at + 1}\t255\t80M\t*\t0\t0\t{TRANSCRIPT[at : at + 80]}\t*\n"
        for at in range(50)
        for copy, umi in enumerate((B, A, A, "TTTTTGGGGG"))
    ]
    (tmp_path / "a.sam").write_text("@SQ\tSN:t\tLN:600\n" + "".join(records))
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": TRANSCRIPT}), "-a", tmp_path / "a.sam", "-l", "SF"]
    assert "will remain" in succeed(*quant, "--umi", "name", "--ont", "-o", tmp_path / "long").err
    assert "will remain" not in succeed(*quant, "--umi", "name", "--noLengthCorrection", "-o", tmp_path / "tag").err
    assert "will remain" not in succeed(*quant, "--umi", "name", "-o", tmp_path / "out").err
    assert column(tmp_path / "out") == {"t": 100}
    assert "give --umi name" in refuse(*quant, "--umi", 10, "-o", tmp_path / "refused")


@pytest.mark.parametrize("flags", [(0,), (16,), (99, 147)], ids=["forward", "reverse", "pair"])
def test_a_copy_whose_misread_start_was_clipped_is_no_new_molecule(tmp_path, flags):
    records = []
    for at in range(50):
        for clip in (0, 1, 4):
            starts = [at + 200 if flag & 16 else at + clip for flag in flags]
            for flag, start, other in zip(flags, starts, starts[::-1], strict=True):
                cigar = f"{80 - clip}M{clip}S" if flag & 16 else f"{clip}S{80 - clip}M"
                mate = f"=\t{other + 1}" if flag & 1 else "*\t0"
                bases = TRANSCRIPT[at + 200 * bool(flag & 16) :][:80]
                name, cigar = f"r{at}.{clip}_{A}", cigar if clip else "80M"
                records.append(f"{name}\t{flag}\tt\t{start + 1}\t255\t{cigar}\t{mate}\t0\t{bases}\t*\n")
    (tmp_path / "a.sam").write_text("@SQ\tSN:t\tLN:600\n" + "".join(records))
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"t": TRANSCRIPT}), "-a", tmp_path / "a.sam"]
    succeed(*quant, "--umi", "name", "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"t": 50}
