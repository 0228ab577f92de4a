"""BGZF, the container of BAM: gzip members of at most 64 kB that state their own size.

Members are inflated some dozens at a time, in one call that holds no GIL.
"""

import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isal import isal_zlib

from quantplug.api import Bytes, QuantplugError, kernel, load_word, parallel_map
from quantplug_builtin.mappers.bam.blocks import BLOCK_BYTES, Block, Readable, Stream, read_blocks

MEMBER_START = bytes.fromhex("1f8b08040000000000ff060042430200")
GZIP_WITH_EXTRA, BC_FIELD = 0x04088B1F, 0x000243420006
HEAD_BYTES, TAIL_BYTES = 18, 8
MAX_CONTENT = 1 << 16
WRITTEN_CONTENT = 0xF000  # leaves room for content that grows when deflated
INFLATE_ERRORS: Any = isal_zlib.error, OSError, EOFError


def is_bgzf_bam(head: bytes) -> bool:
    if head[:4] != MEMBER_START[:4] or head[10:16] != MEMBER_START[10:]:
        return False
    try:
        return isal_zlib.decompressobj(-15).decompress(head[HEAD_BYTES:], 4) == b"BAM\1"
    except INFLATE_ERRORS:
        return False


def inflated_blocks(source: Readable, path: Path, threads: int, cpus: threading.Semaphore) -> Iterator[Block]:
    def inflate(work: tuple[Block, int]) -> Block:
        members, size = work
        with cpus:
            try:
                # The spare byte makes the reader go on to the last checksum.
                block = Block.read(isal_zlib._GzipReader(members.content.data), size + 1)  # type: ignore[arg-type]
            except INFLATE_ERRORS as error:
                raise _damaged(path, str(error)) from None
        if block.size != size:
            raise _damaged(path, "a BGZF block is not of its stated size")
        return block

    return parallel_map(inflate, _runs_of_members(Stream(read_blocks(source)), path), threads)


def _runs_of_members(stream: Stream, path: Path) -> Iterator[tuple[Block, int]]:
    """Each with the size of its content."""
    while True:
        data, start, end = stream.unread
        stop, size = _whole_members(data, start, end)
        if stop > start:
            stream.unread = Block(data, stop, end)
            yield Block(data, start, stop), size
        elif stream.unread.size > MAX_CONTENT or not stream.extend():
            break
    if stream.unread.size:
        raise _damaged(path, "a BGZF block is cut or has no valid header")


@kernel
def _whole_members(data: Bytes, at: int, end: int) -> tuple[int, int]:
    content = 0
    while at + HEAD_BYTES <= end and content < BLOCK_BYTES:
        if load_word(data, at) & 0xFFFFFFFF != GZIP_WITH_EXTRA or load_word(data, at + 10) & (1 << 48) - 1 != BC_FIELD:
            break
        size = (load_word(data, at + 16) & 0xFFFF) + 1
        if size < HEAD_BYTES + TAIL_BYTES or at + size > end:
            break
        stated = load_word(data, at + size - 4) & 0xFFFFFFFF
        if stated > MAX_CONTENT:
            break
        at, content = at + size, content + stated
    return at, content


def _damaged(path: Path, cause: str) -> QuantplugError:
    return QuantplugError(f"{path}: the data is damaged ({cause}). Copy or download the file again.")


def deflated(content: bytes) -> bytes:
    """As BGZF members. Empty content gives the marker that ends a file."""
    members = []
    for start in range(0, len(content) or 1, WRITTEN_CONTENT):
        part = content[start : start + WRITTEN_CONTENT]
        packed = isal_zlib.compress(part, wbits=-15) if part else b"\3\0"
        size = struct.pack("<H", HEAD_BYTES + len(packed) + TAIL_BYTES - 1)
        members += [MEMBER_START, size, packed, struct.pack("<II", isal_zlib.crc32(part), len(part))]
    return b"".join(members)
