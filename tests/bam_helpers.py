"""Making alignment files, running the bam mapper on them, and fuzzing its parsers."""

import gzip
import logging
import struct
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
import pysam

from helpers import random_bases, reverse_complement, write_fasta
from quantplug.api import Fate, IndexData, MapperSetup, Orientation, QuantplugError
from quantplug.choices.hit_faults import first_fault
from quantplug.reference.fasta import read_fasta
from quantplug.reference.transcripts import TranscriptReader
from quantplug_builtin.mappers.bam.mapper import BamMapper
from quantplug_builtin.mappers.bam.options import BamOptions

PAIRED, PROPER, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE, FIRST, SECOND = (1 << bit for bit in range(8))
SECONDARY, SUPPLEMENTARY = 0x100, 0x800


@cache
def transcripts():
    """`b` is `a` with a substitution every 40 bases, and `c` shares its first 300 bases with `a`."""
    rng = np.random.default_rng(1)
    a = random_bases(rng, 600)
    b = "".join(reverse_complement(base) if at % 40 == 20 else base for at, base in enumerate(a))
    return {"a": a, "b": b, "c": a[:300] + random_bases(rng, 400), "d": random_bases(rng, 3000)}


def line(name, flag, target="*", start=-1, cigar="*", bases="*", mate=("*", -1), tags=()):
    """A SAM line. Positions are from 0."""
    qualities = "*" if bases == "*" else "".join(chr(40 + at % 30) for at in range(len(bases)))
    fields = name, flag, target, start + 1, 30, cigar, mate[0], mate[1] + 1, 0, bases, qualities, *tags
    return "\t".join(map(str, fields))


def pair(name, target, start, end, flag=PROPER, origin=None, size=50):
    """Mates that face each other, with mate 1 forward, and with the bases of `origin`."""
    bases, back, cigar = transcripts()[origin or target], end - size, f"{size}M"
    return [
        line(name, flag | PAIRED | FIRST | MATE_REVERSE, target, start, cigar, bases[start:][:size], ("=", back)),
        line(name, flag | PAIRED | SECOND | REVERSE, target, back, cigar, bases[back:end], ("=", start)),
    ]


def ordinary_lines(fragments, seed=0):
    """Pairs from all transcripts, each aligned wherever it fits, and some that are unmapped."""
    rng, lines = np.random.default_rng(seed), []
    for number in range(fragments):
        name, origin = f"read{number}", "aabcd*"[rng.integers(6)]
        if origin == "*":
            lines += [line(name, PAIRED | UNMAPPED | MATE_UNMAPPED | mate, bases="ACGTA") for mate in (FIRST, SECOND)]
            continue
        start = int(rng.integers(400))
        end = start + int(rng.integers(100, 200))
        related = "abc" if end <= 300 else "ab"
        for target in related if origin in related else origin:
            lines += pair(name, target, start, end, PROPER | SECONDARY * (target != origin), origin)
    return lines


def sam_text(lines, sequences=None):
    header = [f"@SQ\tSN:{name}\tLN:{len(bases)}" for name, bases in (sequences or transcripts()).items()]
    return "".join(f"{text}\n" for text in ["@HD\tVN:1.6\tSO:queryname", *header, *lines])


def write_sam(path, lines, sequences=None):
    path.write_text(sam_text(lines, sequences))
    return path


def convert(source, target, fasta=None, **settings):
    """To SAM, BAM or CRAM by the extension, through htslib."""
    mode = {".sam": "w", ".bam": "wb", ".cram": "wc"}[target.suffix]
    with (
        pysam.AlignmentFile(source) as records,
        pysam.AlignmentFile(target, mode, template=records, reference_filename=fasta and str(fasta), **settings) as out,
    ):
        for record in records:
            out.write(record)
    return target


def bgzf(content, block_bytes=60_000):
    members = []
    for part in [*(content[at : at + block_bytes] for at in range(0, len(content), block_bytes)), b""]:
        packed = zlib.compress(part, wbits=-15)
        members += [bytes.fromhex("1f8b08040000000000ff060042430200"), struct.pack("<H", len(packed) + 25), packed]
        members.append(struct.pack("<II", zlib.crc32(part), len(part)))
    return b"".join(members)


def record_starts(content):
    """In the content of a BAM with the usual transcripts."""
    at, starts = 12 + int.from_bytes(content[4:8], "little") + sum(len(name) + 9 for name in transcripts()), []
    while at < len(content):
        starts.append(at)
        at += 4 + int.from_bytes(content[at : at + 4], "little")
    return starts


class Hit(NamedTuple):
    transcript: str
    start: int
    length: int
    orientation: str
    log_probability: float


def map_alignments(fasta, *paths, threads=1, **options):
    """Each fragment's fate and hits, in the mapper's order, and what it learned."""
    reference = TranscriptReader(fasta, keep_duplicates=True, clip_tails=False).read(read_fasta(fasta))
    setup = MapperSetup(reference, IndexData(), "A", 1000, threads, fasta.parent, fasta.parent, paths, fasta)
    mapper, fragments = BamMapper(BamOptions(**options), setup), []
    for batch in mapper.batches():
        hits = mapper.map(batch)
        assert len(hits.fate) == len(batch)
        assert first_fault(hits, len(reference)) is None
        rows = [
            Hit(reference.names[transcript], start, length, Orientation(orientation).name, score)
            for transcript, start, length, orientation, score in zip(*(part.tolist() for part in hits[2:]), strict=True)
        ]
        fragments += [(Fate(fate), rows[hits.offsets[at] : hits.offsets[at + 1]]) for at, fate in enumerate(hits.fate)]
    return fragments, mapper.finish(None, lambda hits: np.ones(len(hits.transcript)))


def awkward_lines():
    a = transcripts()["a"]
    return [
        line("gaps", 0, "a", 10, "3H2S10M2I5M3D4=1X5N6M4S", a[8:42], tags=["NM:i:5", "XB:B:s,1,-2", "de:f:0.25"]),
        line("gaps", SECONDARY | REVERSE, "b", 10, "7S30M"),
        line("gaps", SUPPLEMENTARY, "d", 10, "30H7M", a[:7]),
        line("gaps", SECONDARY, "c", 680, "37M"),
        line("lone", PAIRED | FIRST | MATE_UNMAPPED, "a", 5, "21M", a[5:25] + "N", ("=", 5)),
        line("lone", PAIRED | SECOND | UNMAPPED, "a", 5, "*", "ACGTT", ("=", 5)),
    ]


_EXTREMES = (0, 1, -1, -2, 3, 4, 35, 255, 600, 65535, 1 << 16, 1 << 24, (1 << 28) - 1, (1 << 31) - 1, -(1 << 31))


def _mutated(rng, content, starts):
    """A few changes. Most go to the fields at the front of a record, which sizes and places come from."""
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at = int(rng.choice(starts) + rng.integers(56) if rng.random() < 0.8 else rng.integers(len(content) + 1))
        size, kind = int(rng.integers(1, 40)), rng.integers(8)
        if kind < 2 and at < len(content):
            content[at] ^= 1 << int(rng.integers(8))
        elif kind < 4:
            content[at : at + 4] = struct.pack("<i", rng.choice(_EXTREMES))
        elif kind == 4:
            content[at : at + 1] = rng.choice([*map(str, _EXTREMES), *"\t\n*=MIDNSHP"]).encode()
        elif kind == 5:
            content[at : at + size] = rng.bytes(size)
        elif kind == 6:
            content[at : at + size] = content[at : at + size] * int(rng.integers(3))
        else:
            del content[at:]
    return bytes(content)


def fuzz_bam(seed, folder):
    """Try one mutated BAM or SAM, and return whether it was accepted. Raises on anything but a QuantplugError.

    Run it with NUMBA_BOUNDSCHECK=1, so that a stray read is an error too. `folder` may be used again.
    """
    fasta, sam, bam = folder / "fuzz.fa", folder / "fuzz.sam", folder / "fuzz.bam"
    if not bam.exists():
        write_fasta(fasta, {**transcripts(), "a": transcripts()["a"].replace("ACG", "NNN")})
        convert(write_sam(sam, awkward_lines() + ordinary_lines(5)), bam)
    rng = np.random.default_rng(seed)
    content, kind = gzip.decompress(bam.read_bytes()), rng.integers(10)
    if kind < 6:  # sound BGZF around damaged records
        damaged = bgzf(_mutated(rng, content, record_starts(content)), rng.choice([37, 500, 60_000]))
    elif kind == 6:
        damaged = _mutated(rng, content, [0, *record_starts(content)])
    elif kind == 7:
        packed = bgzf(content, 500)
        damaged = _mutated(rng, packed, [at for at in range(len(packed)) if packed.startswith(b"\x1f\x8b\x08", at)])
    else:
        text = sam.read_bytes()
        damaged = _mutated(rng, text, [at for at, byte in enumerate(text) if byte == ord("\n")])
    (folder / "mutated").write_bytes(damaged)
    switches = {name: bool(rng.random() < 0.3) for name in ("ont", "no_error_model", "sample_out", "discard_orphans")}
    logging.disable(logging.WARNING)
    try:
        map_alignments(fasta, folder / "mutated", threads=1 + seed % 2, sample_unaligned=True, **switches)
    except QuantplugError:
        return False
    finally:
        logging.disable(logging.NOTSET)
    return True
