"""The made-up sample of `quantplug compile`. It is only as real as it must be to reach every kernel."""

import gzip
import random
from pathlib import Path

GENES, PAIRS, READ_LENGTH = 60, 10_000, 75
EXONS, EXON_LENGTH, INTRON_LENGTH = 4, 300, 400
CROWD = 40_000  # transcripts, each its own read and so its own class: enough to make the tables grow
REPEAT_COPIES = 300  # in a decoy: more than an index lists
LONG_READ = 70_000  # bases, each an operation of its CIGAR: more than BAM's own field can hold
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def write_sample(folder: Path) -> None:
    rng = random.Random(0)
    _write_genes(folder, rng)
    _write_crowd(folder, rng)
    _write_long_read(folder, rng)


def _write_genes(folder: Path, rng: random.Random) -> None:
    """Genes of two isoforms, one of which skips an exon. Their ISR pairs, as reads and as aligned to the genome."""
    period = EXON_LENGTH + INTRON_LENGTH
    periods = ("".join(rng.choices("ACGT", k=period)) for _ in range(GENES * (EXONS + 1) + 1))
    genome = "".join(f"{bases[:EXON_LENGTH]}GT{bases[EXON_LENGTH + 2 : -2]}AG" for bases in periods)
    positions: dict[str, list[int]] = {}  # on the genome, of each base of each transcript
    annotation = []
    for gene in range(GENES):
        starts = [(gene * (EXONS + 1) + exon + 1) * period for exon in range(EXONS)]
        for name, kept in ((f"t{gene}a", starts), (f"t{gene}b", starts[:1] + starts[2:])):
            positions[name] = [at for start in kept for at in range(start, start + EXON_LENGTH)]
            tags = f'gene_id "g{gene}"; transcript_id "{name}";'
            annotation += [f"chr1\t.\texon\t{start + 1}\t{start + EXON_LENGTH}\t.\t+\t.\t{tags}\n" for start in kept]
    transcripts = {name: "".join(genome[at] for at in own) for name, own in positions.items()}
    (folder / "genome.fa").write_text(f">chr1\n{genome}\n")
    repeat = transcripts["t0a"][:READ_LENGTH]
    copies = (repeat + "".join(rng.choices("ACGT", k=READ_LENGTH)) for _ in range(REPEAT_COPIES))
    (folder / "repeats.fa").write_text(_fasta({"repeats": "".join(copies)}))
    (folder / "genes.gtf").write_text("".join(annotation))
    (folder / "transcripts.fa").write_text(_fasta(transcripts))

    mates: tuple[dict[str, str], dict[str, str]] = {}, {}
    alignments = [f"@SQ\tSN:chr1\tLN:{len(genome)}\n"]
    for number, name in enumerate(rng.choices(list(transcripts), k=PAIRS)):
        length = rng.randint(150, 250)
        left = rng.randrange(len(transcripts[name]) - length)
        right = left + length - READ_LENGTH
        left_read, right_read = (transcripts[name][at : at + READ_LENGTH] for at in (left, right))
        mates[0][f"r{number}/1"], mates[1][f"r{number}/2"] = right_read.translate(COMPLEMENT)[::-1], left_read
        for flag, own, other, read in ((83, right, left, right_read), (163, left, right, left_read)):
            cigar = _spliced_cigar(positions[name][own : own + READ_LENGTH])
            where = f"{positions[name][own] + 1}\t255\t{cigar}\t=\t{positions[name][other] + 1}\t0"
            alignments.append(f"r{number}\t{flag}\tchr1\t{where}\t{read}\t*\n")
    for mate, reads in enumerate(mates, 1):
        (folder / f"{mate}.fa.gz").write_bytes(gzip.compress(_fasta(reads).encode(), 1))
    (folder / "unpaired.fa").write_text(_fasta(dict(list(mates[1].items())[:100])))
    (folder / "genome.sam").write_text("".join(alignments))


def _spliced_cigar(positions: list[int]) -> str:
    """A read is shorter than an exon, so it spans one intron at most."""
    intron = positions[-1] + 1 - positions[0] - len(positions)
    before = sum(position == positions[0] + offset for offset, position in enumerate(positions))
    return f"{before}M{intron}N{len(positions) - before}M" if intron else f"{before}M"


def _write_crowd(folder: Path, rng: random.Random) -> None:
    """Many short transcripts, and their alignments to themselves, marked as sorted so that they are regrouped."""
    crowd = {f"t{number}": "".join(rng.choices("ACGT", k=60)) for number in range(CROWD)}
    (folder / "crowd.fa").write_text(_fasta(crowd))
    sam = ["@HD\tVN:1.6\tSO:coordinate\n", *(f"@SQ\tSN:{name}\tLN:60\n" for name in crowd)]
    sam += [f"{name}\t0\t{name}\t1\t60\t60M\t*\t0\t0\t{bases}\t*\n" for name, bases in crowd.items()]
    (folder / "crowd.sam").write_text("".join(sam))
    _write_marked_mates(folder, dict(list(crowd.items())[:100]))


def _write_marked_mates(folder: Path, transcripts: dict[str, str]) -> None:
    """Mates that are marked in their names, which end in a UMI."""
    (folder / "marked.fa").write_text(_fasta(transcripts))
    sam = [f"@SQ\tSN:{name}\tLN:60\n" for name in transcripts]
    for name, bases in transcripts.items():
        for mate, flag in ((1, 99), (2, 147)):
            sam.append(f"{name}.{mate}_ACGTACGT\t{flag}\t{name}\t1\t60\t60M\t=\t1\t0\t{bases}\t*\n")
    (folder / "marked.sam").write_text("".join(sam))


def _write_long_read(folder: Path, rng: random.Random) -> None:
    bases, cigar = "".join(rng.choices("ACGT", k=LONG_READ)), "1M1=" * (LONG_READ // 2)
    (folder / "long.fa").write_text(_fasta({"t": bases}))
    (folder / "long.sam").write_text(f"@SQ\tSN:t\tLN:{LONG_READ}\nr\t0\tt\t1\t60\t{cigar}\t*\t0\t0\t{bases}\t*\n")


def _fasta(sequences: dict[str, str]) -> str:
    return "".join(f">{name}\n{bases}\n" for name, bases in sequences.items())
