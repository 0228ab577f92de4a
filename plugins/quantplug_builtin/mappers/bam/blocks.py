"""A file's content as large blocks, cut again where records end."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from quantplug.api import Bytes

BLOCK_BYTES = 2 << 20
HEADROOM = 64 << 10  # before a block, for the start of the record that the last one cut
SLACK = 64  # after it, since kernels load whole words and vectors
MAX_RECORD_BYTES = 64 << 20


class Readable(Protocol):
    def readinto(self, target: Any, /) -> int: ...


class Block(NamedTuple):
    data: Bytes
    start: int
    end: int

    @classmethod
    def blank(cls, size: int) -> "Block":
        return cls(np.empty(HEADROOM + size + SLACK, np.uint8), HEADROOM, HEADROOM + size)

    @classmethod
    def read(cls, source: Readable, size: int) -> "Block":
        block = cls.blank(size)
        return block._replace(end=block.start + source.readinto(block.content.data))

    @property
    def content(self) -> Bytes:
        return self.data[self.start : self.end]

    @property
    def size(self) -> int:
        return self.end - self.start

    def after(self, earlier: "Block") -> "Block":
        """With the content of `earlier` in front."""
        if earlier.size <= self.start:
            self.data[self.start - earlier.size : self.start] = earlier.content
            return self._replace(start=self.start - earlier.size)
        joined = Block.blank(earlier.size + self.size)
        np.concatenate([earlier.content, self.content], out=joined.content)
        return joined


def read_blocks(source: Readable) -> Iterator[Block]:
    while (block := Block.read(source, BLOCK_BYTES)).size:
        yield block


class Stream:
    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks = blocks
        self.unread = Block.blank(0)

    def take(self, size: int) -> bytes:
        """The next bytes: fewer only at the end."""
        parts = []
        while True:
            data, start, end = self.unread
            stop = min(start + size, end)
            parts.append(data[start:stop].tobytes())
            self.unread = Block(data, stop, end)
            size -= stop - start
            if not size or not self.extend():
                return b"".join(parts)

    def extend(self) -> bool:
        """Add a block to what is unread, if there is one."""
        block = next(self._blocks, None)
        if block is not None:
            self.unread = block.after(self.unread)
        return block is not None

    def cut(self, end_of_whole_records: Callable[[Bytes, int, int], int]) -> Iterator[Block]:
        """Blocks of whole records. Only the last may end within one: at the file's end, or if it is too long."""
        while True:
            data, start, end = self.unread
            stop = end_of_whole_records(data, start, end)
            self.unread = Block(data, stop, end)
            if stop > start:
                yield Block(data, start, stop)
            if self.unread.size > MAX_RECORD_BYTES or not self.extend():
                break
        if self.unread.size:
            yield self.unread


def is_file(path: Path) -> bool:
    """Unlike a pipe, it can be read twice."""
    return str(path) != "-" and path.is_file()
