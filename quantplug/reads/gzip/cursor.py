"""A place in a gzip file (RFC 1952) from which inflating can go on, through blocks and members."""

import io
import os
import struct
from typing import Any, NamedTuple

import numpy as np

from quantplug.reads.gzip.blocks import Output, Phase, inflate_blocks
from quantplug.reads.gzip.codes import SPARE_BYTES, WINDOW, Codes
from quantplug.support.arrays import Bytes

MEMBER_START = b"\x1f\x8b\x08"
FIXED_HEADER_BYTES, TRAILER_BYTES = 10, 8
HAS_EXTRA, HAS_NAME, HAS_COMMENT, IS_TEXT = 4, 8, 16, 1
OVERRUN_BYTES = 192 << 10  # read past a stretch, for the block that its end cuts
MOST_MEMBERS = 512  # in a stretch. Each costs a turn of Python, so a file of tiny members is better left to isal


class FileFrom(io.RawIOBase):
    """A file from an offset on. Several can share the file, since none moves its position."""

    def __init__(self, file: io.FileIO, offset: int, before: bytes = b"") -> None:
        self._file, self.offset, self._before = file, offset, io.BytesIO(before)

    def readinto(self, target: Any) -> int:
        """Fill `target`, and return the number of bytes: fewer only at the end."""
        view = memoryview(target)
        filled = self._before.readinto(view)
        while filled < len(view) and (size := os.preadv(self._file.fileno(), [view[filled:]], self.offset)):
            filled += size
            self.offset += size
        return filled


class Stretch(NamedTuple):
    """Compressed data. Places are counted in bits from the start of the file."""

    data: Bytes
    first_bit: int
    end_bit: int
    ends_file: bool

    @classmethod
    def read(cls, file: io.FileIO, start: int, end: int) -> "Stretch":
        data = np.empty(end - start + OVERRUN_BYTES + SPARE_BYTES, np.uint8)
        size = FileFrom(file, start).readinto(data[:-SPARE_BYTES])
        data[size:] = 0
        ends_file = size < len(data) - SPARE_BYTES
        # A block's header is read whole, so the last one that is started must have true data after it.
        return cls(data, 8 * start, 8 * (start + size - (0 if ends_file else SPARE_BYTES)), ends_file)

    def bytes_from(self, bit: int, size: int) -> bytes:
        return self.data[(bit - self.first_bit) // 8 : (self.end_bit - self.first_bit) // 8][:size].tobytes()


class MemberEnd(NamedTuple):
    at: int  # in the text of a stretch
    checksum: int
    size: int  # modulo 2³²


class Cursor:
    def __init__(self, bit: int, phase: Phase, codes: Codes) -> None:
        self.bit, self.phase, self._codes = bit, phase, codes
        self._block = 0, 0  # the rest of the kernel's state

    def inflate(self, stretch: Stretch, stop_bit: int, out: Output) -> tuple[int, list[MemberEnd]]:
        """Inflate after the window in `out`, up to the first block from `stop_bit` on. Returns the text's size.

        It stops earlier if the stretch or `out` runs out, and at whatever it cannot read.
        """
        at, ends, first = WINDOW, list[MemberEnd](), stretch.first_bit
        while len(ends) < MOST_MEMBERS:
            if self.phase == Phase.MEMBER_HEADER:
                self._pass_header(stretch)
            state = self.bit - first, int(self.phase), *self._block
            state, at = inflate_blocks(
                stretch.data, state, stop_bit - first, stretch.end_bit - first, self._codes, out, at
            )
            self.bit, self.phase, self._block = first + state[0], Phase(state[1]), state[2:]
            if self.phase != Phase.MEMBER_TRAILER or not (trailer := self._pass_trailer(stretch)):
                break
            ends.append(MemberEnd(at - WINDOW, *trailer))
        else:
            self.phase = Phase.OTHER
        # At least a trailer must follow, so data that ends here is cut, whatever it seemed to say.
        if stretch.ends_file and self.phase != Phase.OTHER and self.bit > stretch.end_bit - 8 * TRAILER_BYTES:
            self.phase = Phase.CUT
        return at - WINDOW, ends

    def _pass_trailer(self, stretch: Stretch) -> tuple[int, int] | None:
        self.bit += -self.bit % 8
        trailer = stretch.bytes_from(self.bit, TRAILER_BYTES)
        if len(trailer) < TRAILER_BYTES:
            return None
        self.bit, self.phase = self.bit + 8 * TRAILER_BYTES, Phase.MEMBER_HEADER
        return struct.unpack("<II", trailer)

    def _pass_header(self, stretch: Stretch) -> None:
        header = stretch.bytes_from(self.bit, SPARE_BYTES)
        if size := _header_size(header):
            self.bit, self.phase = self.bit + 8 * size, Phase.BLOCK_HEADER
        elif stretch.ends_file or len(header) == SPARE_BYTES:  # else the next stretch shows more of it
            self.phase = Phase.OTHER


def _header_size(header: bytes) -> int | None:
    """That of an ordinary member's header, if it is all there."""
    if len(header) < FIXED_HEADER_BYTES or not header.startswith(MEMBER_START):
        return None
    flags, size = header[3], FIXED_HEADER_BYTES
    if flags & ~(IS_TEXT | HAS_EXTRA | HAS_NAME | HAS_COMMENT):
        return None
    if flags & HAS_EXTRA:
        size += 2 + int.from_bytes(header[size : size + 2], "little")
    for text in (HAS_NAME, HAS_COMMENT):
        if flags & text:
            size = header.find(0, size) + 1 or len(header)
    return size if size < len(header) else None
