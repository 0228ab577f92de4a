"""Feed damaged FASTA, FASTQ, GTF, table and BAM files to the parsers. Anything but a clear refusal is a fault.

For a long run: NUMBA_BOUNDSCHECK=1 python tests/fuzz.py SECONDS [FIRST_SEED]
"""

import faulthandler
import gzip
import logging
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import numpy as np

from annotation_dialects import DIALECTS
from bam_helpers import fuzz_bam
from helpers import fastq, random_bases, reverse_complement
from mapping_helpers import Quasi, reference_of
from quantplug import QuantplugError
from quantplug.api import Scores
from quantplug.choices.hit_faults import first_fault
from quantplug.mappings.sam_records import SamEncoder
from quantplug.reads.batches import ReadSource
from quantplug.reference.annotation import read_annotation
from quantplug.reference.decoys import DecoyList
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.fasta import read_fasta
from quantplug.reference.genes import read_gene_map
from quantplug.reference.transcripts import TranscriptReader
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.table import seed_shape

GENE = random_bases(np.random.default_rng(0), 1500)
SEQUENCES = [GENE, GENE[:300] + "NNN" + GENE[303:500], GENE[700:760], "CA" * 60, ""]
FASTA = "".join(f">t{at}|x note\n{bases[:70]}\n{bases[70:]}\n" for at, bases in enumerate(SEQUENCES))
PLACES = [(0, 90), (250, 60), (690, 100), (400, 990), (1450, 50)]
MATES = (
    [GENE[at : at + size] for at, size in PLACES],
    [reverse_complement(GENE[at + 20 : at + 20 + size]) for at, size in PLACES],
)
GTF = "".join(
    f'c\tx\texon\t{at}\t{at + 40}\t.\t{"+-"[at > 99]}\t.\tgene_id g; transcript_id "t{at // 100}";\n'
    for at in range(1, 200, 50)
)
GFF = "".join(
    f"c\tx\t{kind}\t1\t99\t.\t+\t.\t{tags}\n"
    for kind, tags in (("gene", "ID=g"), ("mRNA", "ID=t0;Parent=g"), ("exon", "Parent=t0"))
)
TABLE = 'Title\n"tx";"gene"\nt0;g\nt1;"h;i"\n'
TOKENS = [
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"@",
    b"+",
    b">",
    b'"',
    b";",
    b",",
    b"=",
    b"\0",
    b"N",
    b"\xff",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"-1",
    b"9" * 20,
    b"A" * 900,
]


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, size = rng.randint(0, len(data)), rng.choice([0, 1, 1, 2, 7, 64, 10**6])
        source = rng.randint(0, len(data))
        data[at : at + size] = rng.choice(
            [
                b"",
                rng.choice(TOKENS),
                rng.randbytes(1),
                bytes([rng.choice(b"ACGT")]),
                data[source : source + rng.randint(1, 200)],
            ]
        )
    return bytes(data)


def written(rng, path, text):
    data = mutated(rng, text.encode())
    path.write_bytes(rng.choice([data] * 8 + [gzip.compress(data), mutated(rng, gzip.compress(data))]))
    return path


@cache
def mappers():
    options = (
        {},
        {"softclip": True, "recover_orphans": True},
        {"sketch": True},
        {"softclip_overhangs": True, "bandwidth": 30},
    )
    return [Quasi(SEQUENCES, decoys=[GENE[::-1] + GENE[200:900]], **chosen).mapper for chosen in options]


def fuzz_reads(rng, folder):
    texts = [
        fastq(reads) if rng.random() < 0.7 else "".join(f">r{at}\n{read}\n" for at, read in enumerate(reads))
        for reads in MATES
    ]
    files = [[written(rng, folder / "1", texts[0])], [folder / "2"]][: rng.randint(1, 2)]
    (folder / "2").write_text(texts[1])
    with closing(ReadSource(files, interleaved=len(files) == 1 and rng.random() < 0.1)) as source:
        while work := source.next():
            hits = rng.choice(mappers()).map(work.batch)
            assert first_fault(hits, len(SEQUENCES)) is None
            SamEncoder(reference_of(SEQUENCES), Scores(), True).encode(work.batch, hits)


def fuzz_fasta(rng, folder):
    path = written(rng, folder / "t", FASTA)
    packed = TranscriptReader(path, gencode=rng.random() < 0.5).read(read_fasta(path)).packed
    list(scan(packed, seed_shape(31, 1000, int(packed.starts[-1])), 1))


def fuzz_annotation(rng, folder):
    path = written(rng, folder / "a", rng.choice([GTF, GFF, TABLE, rng.choice(list(DIALECTS.values())).text]))
    (folder / "genome").write_text(f">c\n{GENE}\n>c1\n{GENE * 4}\n")
    with suppress(QuantplugError):
        list(extract_transcripts(folder / "genome", read_annotation(path)))
    with suppress(QuantplugError):
        DecoyList(path, [folder / "genome"], False)
    with suppress(QuantplugError):
        annotation = read_annotation(path)
        annotation.for_transcripts([*annotation.names, "t0"])
    read_gene_map(path, ["t0", "t1"])


FUZZERS = {
    "reads": fuzz_reads,
    "fasta": fuzz_fasta,
    "annotation": fuzz_annotation,
    "bam": lambda rng, folder: fuzz_bam(rng.getrandbits(32), folder),
}


def fuzz(name, seed, folder):
    """Whether the input was taken."""
    try:
        FUZZERS[name](random.Random(seed), folder)
    except QuantplugError as error:
        assert str(folder) in str(error), f"{name}, seed {seed}: the message names no file: {error}"
        return False
    except Exception as error:
        raise AssertionError(f"{name}, seed {seed}") from error
    return True


if __name__ == "__main__":
    logging.disable()
    logging.getLogger().addHandler(logging.NullHandler())
    end, seed, tried = time.monotonic() + float(sys.argv[1]), int([*sys.argv, 0][2]), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        while time.monotonic() < end:
            seed += 1
            for name in FUZZERS:
                faulthandler.dump_traceback_later(600, exit=True)  # a hang; the first input also compiles
                fuzz(name, seed, Path(scratch))
                tried[name] += 1
    print(f"No fault in {tried.total():,} inputs: {dict(tried)}")
