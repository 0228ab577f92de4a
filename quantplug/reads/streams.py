"""Opening any input: a file or a pipe, compressed or not, told by its content and never by its name."""

import bz2
import codecs
import io
import logging
import lzma
import os
import stat
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from isal import isal_zlib

from quantplug.reads.endings import MAX_BLOCK_BYTES, Ending, is_bgzf, judge_ending
from quantplug.reads.pipes import Pipe, PipeGroup
from quantplug.support.errors import QuantplugError

if TYPE_CHECKING:
    from quantplug.reads.gzip.inflater import Inflater

log = logging.getLogger("quantplug")

SNIFF_BYTES = 4096
COMPRESSED_CHUNK_BYTES = 512 << 10
GZIP_START = b"\x1f\x8b"


def source_path(path: Path) -> Path:
    return Path("/dev/stdin") if str(path) == "-" else path


def is_pipe(path: Path) -> bool:
    """Whether an input can be read only once."""
    return not source_path(path).is_file()


def check_readable(path: Path) -> None:
    """Fail now for an input that could not be opened later. A pipe is not touched."""
    source = source_path(path)
    try:
        is_folder = stat.S_ISDIR(source.stat().st_mode)
    except OSError as error:
        raise QuantplugError(f"{path}: {error.strerror}. {_remedy_for_missing(str(path))}") from None
    if is_folder:
        raise QuantplugError(f"{path}: this is a folder. Name a file.")
    if source.is_file() and not os.access(source, os.R_OK):
        raise QuantplugError(f"{path}: permission denied. Make the file readable.")


def _remedy_for_missing(name: str) -> str:
    for joint, words in ((",", "commas"), (";", "semicolons"), (" ", "quotes")):
        if joint in name and any(os.path.isfile(part) for part in name.split(joint)):  # noqa: PTH113 (it never raises)
            return f"Give several files as separate words, with spaces and no {words}."
    return "No file matches that pattern, or it was quoted. Check the path." if "*" in name else "Check the path."


class _Replay(io.RawIOBase):
    """A stream whose first bytes can be looked at before they are read, and its last ones after."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.tail = b""
        block = memoryview(bytearray(SNIFF_BYTES))
        self._unread = self.head = bytes(block[: _fill(source, block)])
        self._tail_bytes = MAX_BLOCK_BYTES if self.head.startswith(GZIP_START) else 1

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        target = memoryview(target).cast("B")
        if self._unread:
            size = min(len(target), len(self._unread))
            target[:size], self._unread = self._unread[:size], self._unread[size:]
        else:
            size = self._source.readinto(target)
        self.tail = (self.tail + bytes(target[:size][-self._tail_bytes :]))[-self._tail_bytes :]
        return size


class _Rewritten(io.RawIOBase):
    """A stream with a function applied to each chunk. An empty chunk marks the end."""

    def __init__(self, source: Any, rewrite: Callable[[bytes], bytes]) -> None:
        self._source, self._rewrite = source, rewrite
        self._unread = b""

    def readinto(self, target: Any) -> int:
        while not self._unread:
            chunk = self._source.read(1 << 16)
            self._unread = self._rewrite(chunk)
            if not chunk:
                break
        size = min(len(target), len(self._unread))
        target[:size], self._unread = self._unread[:size], self._unread[size:]
        return size


def _fill(source: Any, target: memoryview) -> int:
    """Read until `target` is full or the source ends. Returns the number of bytes."""
    filled = 0
    while filled < len(target) and (size := source.readinto(target[filled:])):
        filled += size
    return filled


def _decompressed(raw: Any) -> Any:
    """The stream inside, by the first bytes of gzip, bzip2, xz or zstd. Else `raw` itself."""
    if raw.head.startswith(GZIP_START):
        return isal_zlib._GzipReader(raw, COMPRESSED_CHUNK_BYTES)  # inflates in place, without the GIL
    if raw.head.startswith(b"BZh") and raw.head[3:4].isdigit():
        return bz2.BZ2File(raw)
    if raw.head.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(io.BufferedReader(raw))
    if raw.head.startswith(b"\x28\xb5\x2f\xfd") or raw.head[1:4] == b"\x2a\x4d\x18":  # or a skippable frame
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd
        return zstd.ZstdFile(io.BufferedReader(raw))
    return raw


def _as_plain_text(content: _Replay) -> _Replay:
    """UTF-8 or a one-byte code page, without a byte-order mark, and with a newline in each line end."""
    if encoding := _wide_encoding(content.head):
        decoder = codecs.getincrementaldecoder(encoding)()
        content = _Replay(_Rewritten(content, lambda chunk: decoder.decode(chunk, not chunk).encode()))
    if content.head.startswith(codecs.BOM_UTF8):
        content.read(len(codecs.BOM_UTF8))
        content = _Replay(content)
    if b"\r" in content.head[:-1] and b"\n" not in content.head and b"\0" not in content.head:
        content = _Replay(_Rewritten(content, lambda chunk: chunk.replace(b"\r", b"\n")))
    return content


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte-order mark, ASCII in UTF-16 shows by a zero in every other byte.
    even, odd = head[0:8:2], head[1:8:2]
    if len(head) >= 4 and all(even) != all(odd) and any(even) != any(odd):
        return "utf-16-le" if any(even) else "utf-16-be"
    return None


class Sharing(NamedTuple):
    """How the threads of a run share the inflating of a file."""

    changed: threading.Condition
    most_parts: int  # of text in memory


class Input:
    """The content of a file. Any failure to read it is a `QuantplugError` that names it."""

    def __init__(self, path: Path, decode: bool, pipes: PipeGroup, sharing: Sharing | None = None) -> None:
        check_readable(path)
        self.path = path
        self._decode, self._sharing = decode, sharing
        self.inflater: Inflater | None = None  # once it has been found to be a gzip file, if the work is shared
        source = source_path(path)
        self._file: Any = self._guarded(lambda: io.FileIO(source)) if source.is_file() else Pipe(source, pipes)
        self._raw: _Replay
        self._content: _Replay | None = None
        self._has_ended = False

    @property
    def head(self) -> bytes:
        """The first few kilobytes of the content, however much has been read."""
        return self._guarded(self._opened).head  # type: ignore[no-any-return]

    def readinto(self, target: Any) -> int:
        """Fill `target`, and return the number of bytes: fewer only at the end."""
        view = memoryview(target).cast("B")
        filled: int = self._guarded(lambda: _fill(self._opened(), view))
        if filled < len(view) and not self._has_ended:
            self._check_ending()
            self._has_ended = True
        return filled

    def read(self, size: int) -> bytes:
        block = bytearray(size)
        return bytes(memoryview(block)[: self.readinto(block)])

    def position(self) -> int | None:
        """How much of the file has been taken, before decompression. None for a pipe."""
        if self.inflater:
            return self.inflater.position()
        return None if isinstance(self._file, Pipe) or self._file.closed else self._file.tell()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _opened(self) -> _Replay:
        # Not done at once: one writer may open both mates' pipes before it writes to either.
        if self._content is None:
            self._content = self._raw = _Replay(self._file)
            if self._decode:
                content = self._inflated_in_parts() or self._raw
                while (inner := _decompressed(content)) is not content:  # a file may be compressed twice
                    content = _Replay(inner)
                self._content = _as_plain_text(content)
        return self._content

    def _inflated_in_parts(self) -> _Replay | None:
        if not self._sharing or isinstance(self._file, Pipe) or not self._raw.head.startswith(GZIP_START):
            return None
        from quantplug.reads.gzip.inflater import BgzfInflater  # not above, since it loads numba
        from quantplug.reads.gzip.plain import GzipInflater

        kind = BgzfInflater if is_bgzf(self._raw.head) else GzipInflater
        self.inflater = kind(self._file, self._file.tell() - len(self._raw.head), *self._sharing)
        self._file.seek(max(self._file.seek(0, os.SEEK_END) - MAX_BLOCK_BYTES, 0))
        self._raw.tail = self._file.read()
        return _Replay(self.inflater)

    def _check_ending(self) -> None:
        content = self._opened()
        ending = judge_ending(self._raw.head, self._raw.tail, content.head, content.tail)
        if ending == Ending.CUT:
            raise self._cut()
        if ending == Ending.NO_END_BLOCK:
            log.info("%s is BGZF without an end block, as bcl2fastq writes it.", self.path)

    def _cut(self) -> QuantplugError:
        return QuantplugError(
            f"{self.path}: the compressed data stops early, so the file is cut. Copy or download it again."
        )

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except EOFError:
            raise self._cut() from None
        except MemoryError:
            raise
        except Exception as error:  # each decompressor has error classes of its own
            if isinstance(error, OSError) and error.strerror:
                raise QuantplugError(f"{self.path}: {error.strerror}. Check the file and its disk.") from None
            raise QuantplugError(
                f"{self.path}: the data is damaged ({error}). Copy or download the file again."
            ) from None


def open_input(path: str | os.PathLike[str], *, decode: bool = True, pipes: PipeGroup | None = None) -> Input:
    """Open a file, a pipe, or `-` for standard input. `decode` undoes compression and text encodings."""
    return Input(Path(path), decode, pipes or PipeGroup())


def describe_content(head: bytes) -> str | None:
    """What a file that was given in error seems to be."""
    start = head.lstrip()[:64].lower()
    kinds = {
        (b"<",): "a web page, as a failed download leaves",
        (
            b"bam\x01",
            b"cram",
            b"@hd\t",
            b"@sq\t",
        ): "SAM, BAM or CRAM (alignments go to -a, and `samtools fastq` gives the reads)",
        (b"pk\x03\x04",): "a zip archive or a workbook",
        (b"\x89hdf",): "an HDF5 file",
        (b"ncbi.sra",): "an SRA archive, which fasterq-dump turns into FASTQ",
        (b"version https://git-lfs",): "a Git LFS pointer",
        (b"@",): "FASTQ reads",
        (b">",): "FASTA sequence",
    }
    if head[257:262] == b"ustar":
        return "a tar archive"
    known = (kind for starts, kind in kinds.items() if start.startswith(starts))
    return next(known, "binary data" if b"\0" in head else None)
