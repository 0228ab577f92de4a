"""Write the sequences, reads and alignments of ../test-data. The library type is ISR, and that of long reads SF.

Every file of reads or alignments has 30, 20 and 10 fragments of the three transcripts.
"""

import gzip
import random
from pathlib import Path

import pysam

FOLDER = Path(__file__).parents[1] / "test-data"
LENGTHS_AND_PAIRS = {"txA": (400, 30), "txB": (500, 20), "txC": (600, 10)}
GENES = {"txA": "gene1", "txB": "gene1", "txC": "gene2"}
READ, FRAGMENT = 50, 150
FIRST_EXON, INTRON, SPACER = 200, 300, 500
REVERSE_MATE_1, FORWARD_MATE_2 = 83, 163

rng = random.Random(1)


def random_bases(length):
    return "".join(rng.choices("ACGT", k=length))


def on_transcript(name, start, length):
    return name, start + 1, f"{length}M"


def on_genome(name, start, length):
    position = gene_starts[name] + start + 1
    in_first = FIRST_EXON - start
    if in_first <= 0:
        return "chr1", position + INTRON, f"{length}M"
    return "chr1", position, f"{length}M" if in_first >= length else f"{in_first}M{INTRON}N{length - in_first}M"


def pair_records(locate):
    for name, number, left in fragments:
        right = left + FRAGMENT - READ
        for flag, start, other, span in (
            (REVERSE_MATE_1, right, left, -FRAGMENT),
            (FORWARD_MATE_2, left, right, FRAGMENT),
        ):
            sequence, position, cigar = locate(name, start, READ)
            mate_position, bases = locate(name, other, READ)[1], transcripts[name][start : start + READ]
            yield f"{name}.{number}", flag, sequence, position, 255, cigar, "=", mate_position, span, bases, "*"


def long_records(locate):
    for name, number, _ in fragments:
        bases = transcripts[name][number:]
        sequence, position, cigar = locate(name, number, len(bases))
        yield f"{name}.{number}", 0, sequence, position, 60, cigar, "*", 0, 0, bases, "*"


def write_bam(name, sequences, records):
    sam = FOLDER / f"{name}.sam"
    header = "".join(f"@SQ\tSN:{sequence}\tLN:{len(bases)}\n" for sequence, bases in sequences.items())
    sam.write_text(header + "".join("\t".join(map(str, record)) + "\n" for record in records))
    pysam.sort("--no-PG", "-o", str(sam.with_suffix(".bam")), str(sam))
    sam.unlink()


transcripts = {name: random_bases(length) for name, (length, _) in LENGTHS_AND_PAIRS.items()}
fragments = [
    (name, number, rng.randrange(length - FRAGMENT))
    for name, (length, pairs) in LENGTHS_AND_PAIRS.items()
    for number in range(pairs)
]
(FOLDER / "transcripts.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in transcripts.items()))
(FOLDER / "genome.fa").write_text(f">chr1\n{random_bases(200)}{transcripts['txA']}\n")

mates = ["", ""]
for name, number, left in fragments:
    fragment = transcripts[name][left : left + FRAGMENT]
    for mate, read in enumerate((fragment[::-1].translate(str.maketrans("ACGT", "TGCA")), fragment)):
        mates[mate] += f"@{name}.{number}\n{read[:READ]}\n+\n{'F' * READ}\n"
for mate, records in enumerate(mates, 1):
    (FOLDER / f"reads_{mate}.fq.gz").write_bytes(gzip.compress(records.encode(), mtime=0))

# A genome in which each transcript has one intron.
chromosome, gene_starts, gtf = random_bases(SPACER), {}, ""
for name, bases in transcripts.items():
    start = gene_starts[name] = len(chromosome)
    chromosome += f"{bases[:FIRST_EXON]}GT{random_bases(INTRON - 4)}AG{bases[FIRST_EXON:]}"
    for first, last in ((start + 1, start + FIRST_EXON), (start + FIRST_EXON + INTRON + 1, len(chromosome))):
        gtf += f'chr1\ttest\texon\t{first}\t{last}\t.\t+\t.\tgene_id "{GENES[name]}"; transcript_id "{name}";\n'
    chromosome += random_bases(SPACER)
(FOLDER / "annotated_genome.fa").write_text(f">chr1\n{chromosome}\n")
(FOLDER / "annotation.gtf").write_text(gtf)

write_bam("alignments", transcripts, pair_records(on_transcript))
write_bam("long", transcripts, long_records(on_transcript))
write_bam("genome", {"chr1": chromosome}, pair_records(on_genome))
write_bam("genome_long", {"chr1": chromosome}, long_records(on_genome))
