"""Write the sequences, reads and alignments of ../test-data. The library type is ISR."""

import gzip
import random
from pathlib import Path

import pysam

FOLDER = Path(__file__).parents[1] / "test-data"
LENGTHS_AND_PAIRS = {"txA": (400, 30), "txB": (500, 20), "txC": (600, 10)}
READ, FRAGMENT = 50, 150
REVERSE_MATE_1, FORWARD_MATE_2 = 83, 163

rng = random.Random(1)
transcripts = {name: "".join(rng.choices("ACGT", k=length)) for name, (length, _) in LENGTHS_AND_PAIRS.items()}
mates = ["", ""]
sam = "".join(f"@SQ\tSN:{name}\tLN:{len(bases)}\n" for name, bases in transcripts.items())
for name, bases in transcripts.items():
    for number in range(LENGTHS_AND_PAIRS[name][1]):
        left = rng.randrange(len(bases) - FRAGMENT)
        right = left + FRAGMENT - READ
        ends = [(REVERSE_MATE_1, right, left, -FRAGMENT), (FORWARD_MATE_2, left, right, FRAGMENT)]
        for mate, (flag, start, other, span) in enumerate(ends):
            forward = bases[start : start + READ]
            read = forward if mate else forward[::-1].translate(str.maketrans("ACGT", "TGCA"))
            mates[mate] += f"@{name}.{number}\n{read}\n+\n{'F' * READ}\n"
            sam += f"{name}.{number}\t{flag}\t{name}\t{start + 1}\t255\t{READ}M\t=\t{other + 1}\t{span}\t{forward}\t*\n"

(FOLDER / "transcripts.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in transcripts.items()))
(FOLDER / "genome.fa").write_text(f">chr1\n{''.join(rng.choices('ACGT', k=200))}{transcripts['txA']}\n")
for mate, records in enumerate(mates, 1):
    (FOLDER / f"reads_{mate}.fq.gz").write_bytes(gzip.compress(records.encode(), mtime=0))
(FOLDER / "alignments.sam").write_text(sam)
pysam.sort("--no-PG", "-o", str(FOLDER / "alignments.bam"), str(FOLDER / "alignments.sam"))
(FOLDER / "alignments.sam").unlink()
