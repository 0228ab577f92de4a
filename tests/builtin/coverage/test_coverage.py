"""The tallies of depth and junctions, against a slow twin and against alignments."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pysam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quantplug
from coverage_helpers import (
    count_by_hand,
    draw_fragments,
    introns_of,
    isf_reads,
    read_junctions,
    write_reference,
)
from genome_helpers import Transcript, aligned_pair, write_genome_sam
from helpers import reverse_complement, succeed, write_reads
from mapping_helpers import reads_of, reference_of
from quantplug.api import Exons, Genes, Hits, Orientation, ReadBatch, RunSetup
from quantplug_builtin.coverage.counter import Counter as Model

# Two isoforms, a gene on the other strand that overlaps them, one elsewhere, and one of tiny exons, of which two touch.
TRANSCRIPTS = [
    Transcript("a", "+", [(100, 400), (500, 530), (700, 1000)]),
    Transcript("a", "+", [(100, 400), (700, 1000)]),
    Transcript("a", "-", [(100, 400), (700, 1000)]),
    Transcript("b", "-", [(0, 200), (300, 305), (320, 750)]),
    Transcript("b", "+", [(1000, 1005), *((start, start + 5) for start in range(1005, 2000, 10))]),
]
GENES = [0, 0, 1, 2, 3]


def model():
    exons = Exons(
        ["a", "b"],
        np.array([one.chromosome == "b" for one in TRANSCRIPTS], np.int32),
        np.array([one.strand == "-" for one in TRANSCRIPTS], np.uint8),
        np.cumsum([0, *(len(one.exons) for one in TRANSCRIPTS)]),
        *np.array([exon for one in TRANSCRIPTS for exon in one.exons]).T.copy(),
    )
    reference = reference_of(["A" * len(one.positions) for one in TRANSCRIPTS])
    reference = replace(reference, exons=exons, genes=Genes(list("wxyz"), np.array(GENES), [""] * 4))
    return Model(RunSetup(reference, "A", True, 200, 1, frozenset()))  # as for alignments, whose bases are not compared


def placements(hits):
    best = [hit for hit in hits if hit[4] == max(other[4] for other in hits)]
    inside = [hit for hit in best if hit[1] >= 0 and hit[1] + hit[2] <= len(TRANSCRIPTS[hit[0]].positions)]
    by_gene, by_position = {}, {}
    for hit in inside or best:
        by_gene.setdefault(GENES[hit[0]], hit)
    for hit in by_gene.values():
        one = TRANSCRIPTS[hit[0]]
        place = hit[1] if one.strand == "+" else hit[1] + hit[2] - 1
        nearest = min(max(place, 0), len(one.positions) - 1)
        position = one.positions[nearest] + (place - nearest) * (1 if one.strand == "+" else -1)
        by_position.setdefault((one.chromosome, position), hit)
    return list(by_position.values())


def twin(fragments):
    depth, junctions = Counter(), Counter()
    for hits, sizes in fragments:
        for target, start, length, orientation, _ in (places := placements(hits)):
            one, name, span = TRANSCRIPTS[target], Orientation(orientation).name, range(start, start + length)
            first, second = sizes if name in ("ISF", "OSR") else sizes[::-1]
            reads = [span] if orientation >= Orientation.SF else [span[:first], span[max(length - second, 0) :]]
            is_reverse = (name.endswith("R") + name.startswith("MATE2") + (one.strand == "-")) % 2
            kind, positions = is_reverse + 2 * (len(places) > 1), one.positions
            covered = {place for read in reads for place in read if 0 <= place < len(positions)}
            depth.update((target, positions[place], kind) for place in covered)
            for place in range(1, len(positions)):
                left, right = sorted(positions[place - 1 : place + 1])
                if right > left + 1 and any(place - 8 in read and place + 7 in read for read in reads):
                    junctions[target, left + 1, right, kind] += 1
    return depth, junctions


def rows(arrays, table):
    offsets, *columns = (arrays[f"{table}_{name}"].tolist() for name in ("offsets", "start", "size", "kind", "count"))
    return zip(np.repeat(range(len(TRANSCRIPTS)), np.diff(offsets)).tolist(), *columns, strict=True)


HIT = st.tuples(
    st.integers(0, 4),
    st.sampled_from([0, 300, 320]) | st.integers(-40, 660),
    st.just(280) | st.integers(20, 400),
    st.sampled_from([0, 1, 2, 3, 6, 7, 8, 9]),
    st.sampled_from([0, 0, -2]),
)


@settings(deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.lists(HIT, max_size=4).map(sorted), st.tuples(*[st.integers(20, 300)] * 2)), max_size=6))
def test_the_kernels_against_a_slow_twin(fragments):
    columns = np.array([hit for hits, _ in fragments for hit in hits]).reshape(-1, 5).T
    kinds = np.int32, np.int32, np.int32, np.uint8, np.float32
    offsets = np.cumsum([0, *(len(hits) for hits, _ in fragments)])
    hits = Hits(offsets, np.zeros(len(fragments), np.uint8), *map(np.ndarray.astype, columns, kinds))
    counter = model()
    counter.weigh(ReadBatch(tuple(reads_of(["A" * sizes[mate] for _, sizes in fragments]) for mate in (0, 1))), hits)
    arrays, (depth, junctions) = counter.learned().arrays, twin(fragments)
    crossed = {(target, start, start + size, kind): n for target, start, size, kind, n in rows(arrays, "junction")}
    assert crossed == junctions
    for target, start, size, kind, bases in rows(arrays, "depth"):
        assert bases == sum(depth.pop((target, at, kind), 0) for at in range(start, start + size))
    assert not depth


@pytest.mark.parametrize("source", ["genome", "gtf", "alignments"])
def test_a_run_counts_what_was_sequenced(tmp_path, source):
    transcripts, sequences = write_reference(tmp_path)
    fragments, sizes = (
        draw_fragments(sequences, dict.fromkeys(sequences, 100)),
        (70, 70 if source == "alignments" else 45),
    )
    if source == "alignments":
        lines = [
            line
            for at, (name, *span) in enumerate(fragments)
            for line in aligned_pair(f"r{at}", transcripts[name], *span, 70)
        ]
        flags = ["-a", write_genome_sam(tmp_path / "a.sam", lines), "--annotation", tmp_path / "genes.gtf"]
    else:
        bases = ["--genome", tmp_path / "genome.fa"] if source == "genome" else ["-t", tmp_path / "transcripts.fa"]
        flags = [
            *bases,
            "--gtf",
            tmp_path / "genes.gtf",
            *write_reads(tmp_path, *isf_reads(sequences, fragments, sizes)),
        ]
    succeed("quant", *flags, "-l", "ISF", "--tracks", "-o", tmp_path / "out")
    depth, junctions = count_by_hand(transcripts, fragments, sizes)
    assert {key: found[0] for key, found in read_junctions(tmp_path / "out/junctions.bed").items()} == junctions

    for strand, word in (("+", "forward"), ("-", "reverse")):
        drawn = {name: np.zeros(20_000) for name in ("chr1", "chr2")}
        for name, start, end, value in map(
            str.split, (tmp_path / f"out/coverage.{word}.bedgraph").read_text().splitlines()[1:]
        ):
            drawn[name][int(start) : int(end)] += float(value)
        for name, one in transcripts.items():
            if name.endswith(".a"):
                span = range(one.exons[0][0], one.exons[-1][1])
                true = np.array([depth[one.chromosome, at] for at in span]) * (one.strand == strand)
                assert drawn[one.chromosome][span].sum() == pytest.approx(true.sum(), rel=0.002)
                assert np.abs(drawn[one.chromosome][span] - true).sum() <= 0.2 * true.sum()


@pytest.mark.parametrize("lib_type", ["ISR", "OSF", "OSR", "MSF", "MSR", "SF", "SR"])
def test_bases_are_compared_in_every_orientation(tmp_path, lib_type):
    transcripts, sequences = write_reference(tmp_path)
    fragments = draw_fragments(sequences, dict.fromkeys(sequences, 30))
    fragments = [(name, start, end) for name, start, end in fragments if end - start > 150]
    left, right = isf_reads(sequences, fragments)
    turned_left, turned_right = ([reverse_complement(read) for read in reads] for reads in (left, right))
    mates = {
        "ISR": (right, left),
        "OSF": (turned_right, turned_left),
        "OSR": (turned_left, turned_right),
        "MSF": (left, turned_right),
        "MSR": (right, turned_left),
        "SF": (left,),
        "SR": (right,),
    }[lib_type]
    flags = ["-t", tmp_path / "transcripts.fa", "--gtf", tmp_path / "genes.gtf", *write_reads(tmp_path, *mates)]
    succeed("quant", *flags, "-l", lib_type, "--tracks", "-o", tmp_path / "out")
    junctions = count_by_hand(transcripts, fragments, {"SF": (70, 0), "SR": (0, 70)}.get(lib_type, (70, 70)))[1]
    assert {key: found[0] for key, found in read_junctions(tmp_path / "out/junctions.bed").items()} == junctions


def test_threads_change_nothing_and_the_tallies_no_estimate(example, tmp_path):
    flags = ["quant", "-t", example.fasta, "--gtf", example.gtf, *example.reads]
    runs = {
        "one": ["--keepCoverage", "-p", 1],
        "three": ["--keepCoverage", "-p", 3],
        "none": ["--noCoverage"],
        "unasked": [],
    }
    for name, more in runs.items():
        succeed(*flags, *more, "-o", tmp_path / name)
    one, three = (quantplug.open(tmp_path / name).learned["coverage"].arrays for name in ("one", "three"))
    assert {name: array.tobytes() for name, array in one.items()} == {name: a.tobytes() for name, a in three.items()}
    assert (tmp_path / "one/quant.sf").read_bytes() == (tmp_path / "none/quant.sf").read_bytes()
    for name in ("none", "unasked"):
        assert "with --keepCoverage" in succeed("export", tmp_path / name, "--tracks", "-o", tmp_path / name).err
        assert not list((tmp_path / name).glob("*.bed*"))
    assert "coverage" not in quantplug.open(example.result).learned


@pytest.mark.parametrize("source", ["reads", "alignments"])
def test_junctions_agree_with_the_alignments_of_star(data, tmp_path, source):
    folder, crossed = data / "leucegene", set()
    bam, gtf = folder / "02H003.genome.bam", folder / "annotation.gtf.gz"
    flags = ["--gtf", gtf, "-1", folder / "02H003_1.fq.gz", "-2", folder / "02H003_2.fq.gz"]
    flags = flags if source == "reads" else ["--annotation", gtf, "-a", bam]
    succeed("quant", "--genome", folder / "genome.fa.gz", *flags, "--tracks", "-o", tmp_path / "out")
    with pysam.AlignmentFile(bam) as file:
        for read in file.fetch(until_eof=True):
            if "N" in (read.cigarstring or ""):
                crossed |= {(read.query_name, intron) for intron in introns_of(read.get_reference_positions())}
    theirs = Counter(intron for _, intron in crossed)
    ours = {key[1:]: found[0] for key, found in read_junctions(tmp_path / "out/junctions.bed").items()}
    apart = sum(abs(count - theirs[intron]) for intron, count in ours.items())
    assert sum(ours.values()) > 30_000
    assert apart <= 0.02 * sum(ours.values())
