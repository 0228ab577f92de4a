"""BGZF, the container of BAM: gzip members of at most 64 kB that state their own size."""

import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isal import isal_zlib

from quantplug.api import QuantplugError, bgzf_runs, parallel_map
from quantplug_builtin.mappers.bam.blocks import BLOCK_BYTES, Block, Readable

MEMBER_START = bytes.fromhex("1f8b08040000000000ff060042430200")
HEAD_BYTES, TAIL_BYTES = 18, 8
WRITTEN_CONTENT = 0xF000  # leaves room for content that grows when deflated
INFLATE_ERROR: Any = isal_zlib.error


def is_bgzf_bam(head: bytes) -> bool:
    if head[:4] != MEMBER_START[:4] or head[10:16] != MEMBER_START[10:]:
        return False
    try:
        return isal_zlib.decompressobj(-15).decompress(head[HEAD_BYTES:], 4) == b"BAM\1"
    except INFLATE_ERROR:
        return False


def inflated_blocks(source: Readable, path: Path, threads: int, cpus: threading.Semaphore) -> Iterator[Block]:
    def inflate(run: Any) -> Block:
        block = Block.blank(run.size)
        with cpus:
            run.inflate_into(block.content)
        return block

    try:
        yield from parallel_map(inflate, bgzf_runs(source, BLOCK_BYTES), threads)
    except ValueError as error:
        raise QuantplugError(f"{path}: the data is damaged ({error}). Copy or download the file again.") from None


def deflated(content: bytes) -> bytes:
    """As BGZF members. Empty content gives the marker that ends a file."""
    members = []
    for start in range(0, len(content) or 1, WRITTEN_CONTENT):
        part = content[start : start + WRITTEN_CONTENT]
        packed = isal_zlib.compress(part, wbits=-15) if part else b"\3\0"
        size = struct.pack("<H", HEAD_BYTES + len(packed) + TAIL_BYTES - 1)
        members += [MEMBER_START, size, packed, struct.pack("<II", isal_zlib.crc32(part), len(part))]
    return b"".join(members)
