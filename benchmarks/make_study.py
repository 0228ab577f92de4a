#!/usr/bin/env python3
"""Simulate a study whose RNA does not quite match its annotation, as real RNA does not.

The reference folder holds genome.fa, annotation.gtf and transcripts.fa. Samples s1, s2, ... are
written as by make_reads.py; odd and even ones are two conditions. truth.tsv credits a fragment to
a transcript only if it came from that mature transcript, whatever its real ends. changes.tsv names
the genes whose level, or whose main isoform, differs between the conditions. origins.tsv counts the fragments
by their kind of molecule. Its shares of nascent RNA and DNA are above the ones asked for, since a fragment
that would run past the end of its molecule is drawn again, and mature molecules are the shortest.
"""

import argparse
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isal import igzip
from scipy.signal import lfilter

from make_reads import (
    BATCH,
    MAX_INSERT,
    MIN_INSERT,
    NO_SITES,
    SITE_STEPS,
    draw_batch,
    molecule_shares,
    read_fasta,
    with_snps,
)

Exons = list[tuple[int, int]]
KINDS = ("mature", "skipped exon", "retained intron", "nascent")


class Transcript(NamedTuple):
    gene: str
    chromosome: str
    forward: bool
    exons: Exons  # from the 5' end, in coordinates of the transcript's own strand


class Molecule(NamedTuple):
    """A kind of molecule; its number is that of transcript `parent`, times `ratio`."""

    bases: np.ndarray
    parent: int
    ratio: float
    kind: str
    pieces: Exons


def read_genome(path: Path) -> dict[tuple[str, bool], np.ndarray]:
    names, bases, offsets = read_fasta(path)
    forward = {(name, True): bases[offsets[at] : offsets[at + 1]] for at, name in enumerate(names)}
    return forward | {(name, False): 3 - strand[::-1] for (name, _), strand in forward.items()}


def read_transcripts(path: Path, genome: dict[tuple[str, bool], np.ndarray]) -> dict[str, Transcript]:
    found: dict[str, Transcript] = {}
    for fields in (line.split("\t") for line in path.open()):
        if len(fields) == 9 and fields[2] == "exon":
            tags = dict(re.findall(r'(gene_id|transcript_id) "([^"]+)"', fields[8]))
            low, high, forward = int(fields[3]) - 1, int(fields[4]), fields[6] != "-"
            size = len(genome[fields[0], True])
            entry = found.setdefault(tags["transcript_id"], Transcript(tags["gene_id"], fields[0], forward, []))
            entry.exons.append((low, high) if forward else (size - high, size - low))
            entry.exons.sort()
    return found


def with_real_ends(rng: np.random.Generator, exons: Exons) -> Exons:
    """A jittered start, and for some an earlier or later poly-A site."""
    exons = list(exons)
    low, high = exons[0]
    exons[0] = int(np.clip(low + rng.normal(10, 40), 0, max(low, high - 20))), high
    low, high = exons[-1]
    draw = rng.random()
    change = -rng.uniform(0, 0.6) * (high - low) if draw < 0.25 else rng.exponential(400) if draw < 0.4 else 0
    exons[-1] = low, int(high + change)
    return exons


def unannotated(rng: np.random.Generator, exons: Exons) -> Exons:
    """One exon skipped, or one intron retained."""
    at = rng.integers(1, len(exons) - 1)
    if rng.random() < 0.6:
        return exons[:at] + exons[at + 1 :]
    return [*exons[: at - 1], (exons[at - 1][0], exons[at][1]), *exons[at + 1 :]]


def nascent(rng: np.random.Generator, exons: Exons, spliced: np.ndarray) -> Exons:
    """A molecule caught during transcription; each finished intron is out with its own chance."""
    front = rng.uniform(exons[0][0], exons[-1][1])
    pieces = [list(exons[0])]
    for (low, high), chance in zip(exons[1:], spliced, strict=True):
        if low < front and rng.random() < chance:
            pieces.append([low, high])
        else:
            pieces[-1][1] = high
    return [(low, int(min(high, front))) for low, high in pieces if low < front]


def molecules(
    rng: np.random.Generator, args: argparse.Namespace, transcripts: list[Transcript], genome: dict, present: np.ndarray
) -> list[Molecule]:
    gene_nascency = defaultdict(lambda: rng.lognormal(0, 1))
    made = []
    for number in np.flatnonzero(present):
        transcript = transcripts[number]
        exons = with_real_ends(rng, transcript.exons) if args.ends else transcript.exons
        forms = [(exons, 1.0, "mature")]
        if len(exons) > 2 and rng.random() < args.novel:
            variant = unannotated(rng, exons)
            kind = "skipped exon" if set(variant) < set(exons) else "retained intron"
            forms.append((variant, rng.beta(1, 5), kind))
        if args.nascent and len(exons) > 1:
            spliced = rng.beta(4, 2, len(exons) - 1)
            forms += [(nascent(rng, exons, spliced), gene_nascency[transcript.gene], "nascent") for _ in range(8)]
        strand = genome[transcript.chromosome, transcript.forward]
        for pieces, ratio, kind in forms:
            bases = np.concatenate([strand[low:high] for low, high in pieces] or [strand[:0]])
            if kind == "mature" or len(bases) > MIN_INSERT:
                made.append(Molecule(bases, number, ratio, kind, pieces))
    return made


def site_table(rng: np.random.Generator, size: int, strength: float) -> np.ndarray:
    """Log-normal chances of starting and of ending at each base of one strand, as `draw_batch` takes them.

    Real human pairs have a variance of about 1 from base to base, and of 0.15 that is correlated over 130 bases.
    It belongs to the sequence, so isoforms and samples share it.
    """
    logs, memory = rng.standard_normal((2, size), np.float32), np.exp(-1 / 130)
    logs[0] += lfilter([np.sqrt(0.15 * (1 - memory**2))], [1, -memory], rng.standard_normal(size, np.float32))
    return np.rint(SITE_STEPS * strength * (2.5 - logs)).clip(0, 255).astype(np.uint8)


def conditions(rng: np.random.Generator, genes: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Two rows of molecule shares. A tenth of the genes change level, and a tenth change main isoform."""
    shares = np.tile(molecule_shares(rng, list(genes)), (2, 1))
    changes = {}
    for gene in np.unique(genes[shares[0] > 0]):
        members, draw = np.flatnonzero(genes == gene), rng.random()
        if draw < 0.1:
            shares[1, members] *= 3.0 ** rng.choice([-1, 1])
            changes[gene] = "level"
        elif draw < 0.2 and len(members) > 1:
            main = members[np.argmax(shares[0, members])]
            other = rng.choice(members[members != main])
            shares[1, [main, other]] = shares[1, [other, main]]
            changes[gene] = "isoform"
    return shares, changes


def write_sample(
    rng: np.random.Generator,
    args: argparse.Namespace,
    folder: Path,
    sources: list[np.ndarray],
    weights: np.ndarray,
    sites: np.ndarray,
) -> np.ndarray:
    """Writes the reads, and returns each source's number of fragments."""
    sequence, offsets = with_snps(rng, np.concatenate(sources)), np.cumsum([0, *map(len, sources)])
    inserts = np.rint(rng.gamma(12, args.insert / 12, 2_000_000)).astype(int)
    inserts = inserts[(inserts >= MIN_INSERT) & (inserts <= MAX_INSERT)]
    insert_cdf, weight_cdf = np.cumsum(np.bincount(inserts)) / len(inserts), np.cumsum(weights)
    motif = np.exp(rng.normal(0, 0.3, (6, 4)))
    biases = tuple(kind in args.bias for kind in ("gc", "seq", "pos"))
    model = sequence, offsets, weight_cdf / weight_cdf[-1], insert_cdf, biases, motif / motif.max(axis=1, keepdims=True)
    counts = np.zeros(len(sources), int)
    folder.mkdir(parents=True, exist_ok=True)
    with igzip.open(folder / "reads_1.fq.gz", "wb") as left, igzip.open(folder / "reads_2.fq.gz", "wb") as right:
        for done in range(0, args.pairs, BATCH):
            mates, drawn = draw_batch(rng, *model, args.length, done, min(BATCH, args.pairs - done), sites)
            left.write(mates[0].tobytes())
            right.write(mates[1].tobytes())
            counts += np.bincount(drawn, minlength=len(counts))
    return counts


def simulate(args: argparse.Namespace) -> None:
    rng = np.random.default_rng(args.seed)
    genome = read_genome(args.reference / "genome.fa")
    names = read_fasta(args.reference / "transcripts.fa")[0]
    transcripts = list(map(read_transcripts(args.reference / "annotation.gtf", genome).__getitem__, names))
    genes = np.array([transcript.gene for transcript in transcripts])
    gene_of = np.unique(genes, return_inverse=True)[1]
    means, changes = conditions(rng, genes)
    kinds = molecules(rng, args, transcripts, genome, means.any(axis=0))
    sources, parent, ratio, kind, pieces = (list(column) for column in zip(*kinds, strict=True))
    is_nascent, is_mature = np.equal(kind, "nascent"), np.equal(kind, "mature")
    # Windows that are mostly one letter are gaps in the assembly.
    windows = [strand[at : at + 100_000] for strand in genome.values() for at in range(0, len(strand), 100_000)]
    dna = [window for window in windows if np.bincount(window).max() < 0.4 * len(window)] if args.dna else []
    sites = NO_SITES
    if args.uneven:
        own_rng = np.random.default_rng([args.seed, 1])  # the molecules stay those of the even study
        tables = {key: site_table(own_rng, len(strand), args.uneven) for key, strand in genome.items()}
        strands = [tables[transcripts[number].chromosome, transcripts[number].forward] for number in parent]
        parts = [table[:, low:high] for table, exons in zip(strands, pieces, strict=True) for low, high in exons]
        sites = np.hstack([*parts, site_table(own_rng, sum(map(len, dna)), args.uneven)])

    for sample in range(args.samples):
        shares = (
            means[sample % 2] * rng.lognormal(0, 0.3, gene_of.max() + 1)[gene_of] * rng.lognormal(0, 0.3, len(names))
        )
        weights = shares[parent] * ratio * list(map(len, sources))
        weights[~is_nascent] *= (1 - args.nascent - args.dna) / weights[~is_nascent].sum()
        weights[is_nascent] *= args.nascent / max(weights[is_nascent].sum(), 1e-300)
        weights = np.append(weights, [args.dna * len(window) / sum(map(len, dna)) for window in dna])
        folder = args.folder / f"s{sample + 1}"
        drawn = write_sample(rng, args, folder, sources + dna, weights, sites)[: len(sources)]
        origins = {name: drawn[np.equal(kind, name)].sum() for name in KINDS} | {"DNA": args.pairs - drawn.sum()}
        (folder / "origins.tsv").write_text("".join(f"{name}\t{count}\n" for name, count in origins.items()))
        counts = np.bincount(parent, drawn * is_mature, len(names))
        rows = (
            f"{name}\t{count:.0f}\t{tpm:.6g}\n"
            for name, count, tpm in zip(names, counts, 1e6 * shares / shares.sum(), strict=True)
        )
        (folder / "truth.tsv").write_text("Name\tNumReads\tTPM\n" + "".join(rows))
    (args.folder / "changes.tsv").write_text("".join(f"{gene}\t{change}\n" for gene, change in changes.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("reference", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=1)
    parser.add_argument("--pairs", type=int, default=1_000_000)
    parser.add_argument("--length", type=int, default=100, help="read length")
    parser.add_argument("--insert", type=int, default=240, help="mean fragment length")
    parser.add_argument("--bias", nargs="*", default=[], choices=["gc", "seq", "pos"])
    parser.add_argument("--ends", action="store_true", help="real ends differ from the annotated ones")
    parser.add_argument("--novel", type=float, default=0, help="share of transcripts with an unannotated variant")
    parser.add_argument("--nascent", type=float, default=0, help="share of fragments from unfinished RNA")
    parser.add_argument("--dna", type=float, default=0, help="share of fragments from genomic DNA")
    parser.add_argument("--uneven", type=float, default=0, help="unevenness of coverage; 1 is that of real human pairs")
    parser.add_argument("--seed", type=int, default=1)
    simulate(parser.parse_args())
