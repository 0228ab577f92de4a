"""BGZF: gzip members of at most 64 kB that state their own size, so that any thread can inflate any of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib

from quantplug.jit.decorators import kernel
from quantplug.jit.intrinsics import load_word
from quantplug.reads.gzip.codes import low_bits
from quantplug.support.arrays import Bytes

GZIP_WITH_EXTRA = int.from_bytes(b"\x1f\x8b\x08\x04", "little")
SIZE_FIELD = int.from_bytes(b"\x06\x00BC\x02\x00", "little")
HEAD_BYTES, TAIL_BYTES, WORD_BYTES = 18, 8, 8
MAX_MEMBER_BYTES = 1 << 16  # both as stored and inflated
READ_BYTES = 1 << 20
INFLATE_ERRORS: Any = isal_zlib.error, OSError, EOFError


class BgzfRun(NamedTuple):
    """Some whole members."""

    members: Bytes
    size: int  # of their content

    def inflate_into(self, target: Bytes) -> None:
        """Fill target[:size], in one call that holds no GIL. Damage is a ValueError."""
        reader = isal_zlib._GzipReader(self.members.data)  # type: ignore[arg-type]
        try:
            # Asking for one more byte makes the reader go on to the last checksum.
            size = reader.readinto(target[: self.size].data) + reader.readinto(bytearray(1))
        except INFLATE_ERRORS as error:
            raise ValueError(str(error)) from None
        if size != self.size:
            raise ValueError("a BGZF block is not of its stated size")


def bgzf_runs(source: Any, size: int) -> Iterator[BgzfRun]:
    """The members that `source.readinto` gives, in runs of about `size` bytes of content or fewer.

    Anything else in the source is a ValueError, after the runs before it.
    """
    unread: Bytes = np.zeros(0, np.uint8)
    while len(unread) <= MAX_MEMBER_BYTES:
        data = np.empty(len(unread) + READ_BYTES + WORD_BYTES, np.uint8)
        data[: len(unread)] = unread
        start, end = 0, len(unread) + source.readinto(data[len(unread) : -WORD_BYTES].data)
        if end == len(unread):
            break
        while (found := _whole_members(data, start, end, size))[0] > start:
            yield BgzfRun(data[start : found[0]], found[1])
            start = found[0]
        unread = data[start:end]
    if len(unread):
        raise ValueError("a BGZF block is cut or has no valid header")


@kernel
def _whole_members(data: Bytes, at: int, end: int, enough: int) -> tuple[int, int]:
    """Where the members from `at` on end, and the size of their content."""
    content = 0
    while at + HEAD_BYTES <= end and content < enough:
        if low_bits(load_word(data, at), 32) != GZIP_WITH_EXTRA or low_bits(load_word(data, at + 10), 48) != SIZE_FIELD:
            break
        size = low_bits(load_word(data, at + 16), 16) + 1
        if size < HEAD_BYTES + TAIL_BYTES or at + size > end:
            break
        stated = low_bits(load_word(data, at + size - 4), 32)
        if stated > MAX_MEMBER_BYTES:
            break
        at, content = at + size, content + stated
    return at, content
