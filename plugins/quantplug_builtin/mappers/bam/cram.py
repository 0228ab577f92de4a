"""CRAM to BAM, by htslib in a child process: what it prints, and a crash on a damaged file, stay there.

htslib would look for missing sequences by the header's UR and M5 fields, on the disk and the network.
So it is given a header without them, and a FASTA of every sequence that the header lists. Of alignments to a genome
it is asked for bases only if --genome has all those sequences. Otherwise it needs no FASTA.
"""

import bz2
import gzip
import hashlib
import logging
import lzma
import os
import re
import struct
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from quantplug.api import Int32s, MapperSetup, QuantplugError, examples, match_chromosomes, read_fasta
from quantplug_builtin.mappers.bam.blocks import BLOCK_BYTES, Readable, Stream, is_file
from quantplug_builtin.mappers.bam.entries import Reading
from quantplug_builtin.mappers.bam.header import MAX_HEADER_BYTES, Header, checksums, damaged_header, parse_header

log = logging.getLogger("quantplug")

DEFINITION_BYTES = 26
END_MARKERS = {  # by major version
    2: bytes.fromhex("0b000000ffffffff0fe0454f460000000001000001000606010001000100"),
    3: bytes.fromhex("0f000000ffffffff0fe0454f4600000000010005bdd94f0001000606010001000100ee63014b"),
}
DECOMPRESSORS: list[Callable[[bytes], bytes]] = [bytes, gzip.decompress, bz2.decompress, lzma.decompress]
LETTERS = bytes.maketrans(bytes(range(5)), b"ACGTN")
ALL_FIELDS, BASES, QUALITIES = 0x1FFF, 0x200, 0x400  # htslib's numbers
VIEW = "import sys, pysam; pysam.samtools.view(*sys.argv[1:], catch_stdout=False)"


class Cram(NamedTuple):
    path: Path
    definition: bytes
    header: Header
    stream: Stream  # after the header's container

    @property
    def version(self) -> int:
        return self.definition[4]


def open_cram(stream: Stream, path: Path) -> Cram:
    taken = bytearray()

    def take(size: int) -> bytes:
        if size > MAX_HEADER_BYTES or len(part := stream.take(size)) < size:
            raise damaged_header(path)
        taken.extend(part)
        return part

    def number(most_bytes: int = 4) -> int:
        """ITF8, or with 8 bytes LTF8: the leading ones of the first byte count the bytes that follow."""
        first = take(1)[0]
        more = min(8 - (first ^ 0xFF).bit_length(), most_bytes)
        if more == most_bytes == 4:
            rest = int.from_bytes(take(4))
            return (first & 15) << 28 | rest >> 8 << 4 | rest & 15
        return (first & 0x7F >> more) << 8 * more | int.from_bytes(take(more))

    def check() -> None:
        if definition[4] >= 3 and zlib.crc32(taken).to_bytes(4, "little") != take(4):
            raise damaged_header(path)

    definition = take(DEFINITION_BYTES)
    if not (2, 1) <= (definition[4], definition[5]) < (4, 0):
        raise QuantplugError(f"{path}: CRAM {definition[4]}.{definition[5]} is not supported. Convert it to BAM.")
    taken.clear()
    container_size = int.from_bytes(take(4), "little")
    for most_bytes in (4, 4, 4, 4, 8, 8, 4):
        number(most_bytes)
    for _ in range(number()):
        number()
    check()
    taken.clear()
    method, _, _, size, _ = take(1)[0], take(1), number(), number(), number()
    packed = take(size)
    check()
    take(max(container_size - len(taken), 0))
    try:
        content = DECOMPRESSORS[method](packed)
    except (IndexError, OSError, EOFError, ValueError, zlib.error, lzma.LZMAError):
        raise damaged_header(path) from None
    text = content[4:][: int.from_bytes(content[:4], "little")].partition(b"\0")[0]
    return Cram(path, definition, parse_header(text, path), stream)


def _itf8(number: int) -> bytes:
    """In the fewest bytes, as htslib takes for granted."""
    for more in range(4):
        if number < 1 << 7 * (more + 1):
            return ((0xFF00 >> more & 0xFF) << 8 * more | number).to_bytes(more + 1)
    return (0xF << 36 | number >> 4 << 8 | number & 15).to_bytes(5)


def _plain_start(cram: Cram) -> bytes:
    """The file up to its first records, with a header of numbered sequences and the read groups alone."""

    def checked(part: bytes) -> bytes:
        return part + struct.pack("<I", zlib.crc32(part)) * (cram.version >= 3)

    lines = [b"@SQ\tSN:%d\tLN:%d" % pair for pair in enumerate(cram.header.lengths)]
    text = b"\n".join([*lines, *re.findall(rb"^@RG\t.*", cram.header.text, re.MULTILINE), b""])
    block = checked(bytes(3) + 2 * _itf8(len(text) + 4) + struct.pack("<I", len(text)) + text)
    return cram.definition + checked(struct.pack("<I", len(block)) + bytes(6) + b"\1\0") + block


def _write_sequences(cram: Cram, sequences: Iterable[tuple[int, bytes]], fasta: Path) -> list[bytes]:
    """Each comes with its number in the header, or −1. Returns the names of those that are missing or differ."""
    expected, lacking = checksums(cram.header), dict(enumerate(cram.header.names))
    with fasta.open("wb") as out, Path(f"{fasta}.fai").open("wb") as index:
        for number, letters in sequences:
            if number not in lacking or len(letters) < cram.header.lengths[number]:
                continue
            if not _has_checksum(letters, expected[number]):
                letters = letters.replace(b"U", b"T")
                if not _has_checksum(letters, expected[number]):
                    continue
            del lacking[number]
            out.write(b">%d\n" % number)
            index.write(b"%d\t%d\t%d\t%d\t%d\n" % (number, len(letters), out.tell(), len(letters), len(letters) + 1))
            out.writelines((letters, b"\n"))
    return list(lacking.values())


def _write_transcripts(cram: Cram, transcripts: Int32s, setup: MapperSetup, fasta: Path) -> None:
    if setup.transcripts and is_file(setup.transcripts):
        sequences = (record.letters.upper() for record in read_fasta(setup.transcripts))
    else:  # a pipe is read only once, and that kept N for every ambiguous letter
        sequences = (setup.reference.codes(at).tobytes().translate(LETTERS) for at in range(len(setup.reference)))
    numbers = {transcript: number for number, transcript in enumerate(transcripts.tolist())}
    numbered = ((numbers.get(transcript, -1), letters) for transcript, letters in enumerate(sequences))
    if differing := _write_sequences(cram, numbered, fasta):
        raise QuantplugError(
            f"{cram.path}: by their MD5, {len(differing):,} of its sequences have other bases in {setup.transcripts} "
            f"({examples(differing)}). Give -t the FASTA that the CRAM was made with, as a file."
        )


def _write_genome(cram: Cram, genome: Path | None, fasta: Path) -> bool:
    """Whether it has every sequence of the header."""
    if not genome:
        return False
    number_of = match_chromosomes([name.decode(errors="replace") for name in cram.header.names])
    records = read_fasta(genome) if is_file(genome) else ()
    if lacking := _write_sequences(cram, ((number_of(one.name), one.letters.upper()) for one in records), fasta):
        log.info(
            "%s: its reads' bases are not used, since %s is a pipe or lacks sequences that it was made with (%s).",
            *(cram.path, genome, examples(lacking)),
        )
    return not lacking


def _has_checksum(letters: bytes, checksum: bytes) -> bool:
    return not checksum or hashlib.md5(letters, usedforsecurity=False).hexdigest().encode() == checksum


class _Decoder:
    """The child's output, which ends in an error unless all of a whole file was decoded."""

    def __init__(self, cram: Cram, child: "subprocess.Popen[bytes]") -> None:
        self._cram, self._child = cram, child
        self._error: Exception | None = None
        self._feeder = threading.Thread(target=self._feed, args=(child.stdin,), daemon=True)
        self._feeder.start()

    def readinto(self, target: Any) -> int:
        size: int = self._child.stdout.readinto(target)  # type: ignore[union-attr]
        if size < len(target):
            failed = self._child.wait()
            if not failed:
                self._feeder.join()
            if self._error or failed:
                raise self._error or QuantplugError(
                    f"{self._cram.path}: its records cannot be decoded, so it is damaged or was made with other "
                    "sequences. Copy it again, and give -t the FASTA that it was made with."
                )
        return size

    def _feed(self, pipe: IO[bytes]) -> None:
        marker, tail = END_MARKERS[self._cram.version], b""
        with suppress(BrokenPipeError), pipe:
            pipe.write(_plain_start(self._cram))
            try:
                while part := self._cram.stream.take(BLOCK_BYTES):
                    tail = (tail + part[-len(marker) :])[-len(marker) :]
                    pipe.write(part)
                if tail[:8] + tail[9:] != marker[:8] + marker[9:]:  # writers differ in the ninth byte
                    raise QuantplugError(
                        f"{self._cram.path}: its end marker is missing, so the file is cut. Copy or download it again."
                    )
            except BrokenPipeError:
                raise
            except Exception as error:
                self._error = error


@contextmanager
def decoded(cram: Cram, reading: Reading, setup: MapperSetup) -> Iterator[Readable]:
    """The file as BAM, in BGZF without compression."""
    with tempfile.TemporaryDirectory(dir=setup.scratch.resolve()) as folder:
        fasta, with_tags = Path(folder, "reference.fa"), reading.keeps_records and not setup.annotation
        arguments = ["-u", "--no-PG", "--input-fmt-option", f"decode_md={int(with_tags)}"]
        if not setup.annotation:
            _write_transcripts(cram, reading.sequences, setup, fasta)
            arguments += ["-T", fasta.name]
        elif (reading.keeps_bases or reading.keeps_records) and _write_genome(cram, setup.genome, fasta):
            arguments += ["-T", fasta.name]
        else:
            arguments += ["--input-fmt-option", f"required_fields={ALL_FIELDS & ~BASES & ~QUALITIES}"]
        arguments += ["-@", str(max(setup.threads - 2, 0)), "-o", "/dev/stdout", "-"]
        search_path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path if entry)
        child = subprocess.Popen(
            [sys.executable, "-c", VIEW, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": search_path} | dict.fromkeys(("REF_PATH", "REF_CACHE", "TMPDIR"), folder),
        )
        assert child.stdout
        with child.stdout:
            try:
                yield _Decoder(cram, child)
            finally:
                child.kill()
                child.wait()
