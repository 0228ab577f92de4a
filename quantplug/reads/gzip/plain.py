"""Plain gzip on several threads.

One thread at a time inflates at the front, where the text before is known. Spare threads each guess where a block
starts further on, and inflate from there. A guess is used only if the front arrives at that very bit as the start of
a block, so a wrong one costs nothing but time. Every member's checksum is checked as well.
"""

import io
import os
import threading
from collections import deque
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, zip_longest

import numpy as np
from isal import isal_zlib

from quantplug.reads.gzip import inflater
from quantplug.reads.gzip.blocks import SPARE_OUTPUT, Phase
from quantplug.reads.gzip.codes import SPARE_BYTES, WINDOW, Codes
from quantplug.reads.gzip.cursor import Cursor, MemberEnd, Stretch
from quantplug.reads.gzip.guessing import PLACEHOLDERS, Symbols, find_block, meanings, replace_placeholders
from quantplug.reads.gzip.inflater import Inflater, Part
from quantplug.reads.in_step import Task
from quantplug.support.arrays import Bytes

USUAL_RATIO = 4.0  # of text to compressed data


@dataclass
class Guess:
    first_byte: int  # a block is looked for from here on
    end_byte: int
    buffer: Bytes
    is_done: bool = False
    start_bit: int = -1
    cursor: Cursor | None = None  # where it stopped
    size: int = 0
    member_ends: list[MemberEnd] = field(default_factory=list)

    @property
    def symbols(self) -> Symbols:
        return self.buffer.view(np.uint16)


class GzipInflater(Inflater):
    def __init__(self, file: io.FileIO, start: int, changed: threading.Condition, most_parts: int) -> None:
        super().__init__(file, start, changed, most_parts)
        self._file_bytes = os.fstat(file.fileno()).st_size
        self._front = Cursor(8 * start, Phase.MEMBER_HEADER, Codes.blank())
        self._window: Bytes = np.zeros(WINDOW, np.uint8)
        self._front_goal = start  # the byte that the front has set out for
        self._guesses: deque[Guess] = deque()
        self._ratio, self._members_are_short = USUAL_RATIO, False  # as the last part had it
        # Of symbols or bytes. Pages that are never written to take no memory.
        self._capacity = WINDOW + 2 * inflater.PART_BYTES + 2 * SPARE_OUTPUT
        self._member_checksum = self._member_size = 0  # so far; only the reader uses them

    def _next_action(self, may_guess: bool) -> Task | None:
        action = self._front_action() if self._front_is_free else None
        self._front_in_use |= action is not None
        return action or (self._guess_action() if may_guess else None)

    def _front_action(self) -> Task | None:
        front, guesses = self._front, self._guesses
        while guesses and front.bit >= 8 * guesses[0].first_byte:
            guess = guesses[0]
            if not guess.is_done:
                return None
            if front.bit < guess.start_bit:
                return partial(self._inflate_front, guess.start_bit, self._buffer(2 * self._capacity))
            guesses.popleft()
            if front.bit == guess.start_bit and front.phase == Phase.BLOCK_HEADER:
                self._front_goal = guess.end_byte
                return partial(self._adopt, guess)
            self._free_buffers.append(guess.buffer)
        self._front_goal = guesses[0].first_byte if guesses else self._part_end(front.bit // 8)
        return partial(self._inflate_front, 8 * self._front_goal, self._buffer(2 * self._capacity))

    def _guess_action(self) -> Task | None:
        first_byte = self._guesses[-1].end_byte if self._guesses else max(self._front_goal, self._offset)
        if first_byte >= self._file_bytes or len(self._parts) + len(self._guesses) >= self._most_parts:
            return None
        self._guesses.append(Guess(first_byte, self._part_end(first_byte), self._buffer(2 * self._capacity)))
        return partial(self._guess, self._guesses[-1])

    def _part_end(self, first_byte: int) -> int:
        return first_byte + 1 + int(inflater.PART_BYTES / self._ratio)

    def _guess(self, guess: Guess) -> None:
        stretch, codes = Stretch.read(self._file, guess.first_byte, guess.end_byte), Codes.blank()
        searched_bits = min(8 * guess.end_byte, stretch.end_bit) - stretch.first_bit
        found = find_block(stretch.data, searched_bits, self._members_are_short, codes)
        if found >= 0:
            guess.start_bit = stretch.first_bit + found
            guess.cursor = Cursor(guess.start_bit, Phase.BLOCK_HEADER, codes)
            guess.symbols[:WINDOW] = PLACEHOLDERS
            guess.size, guess.member_ends = guess.cursor.inflate(stretch, 8 * guess.end_byte, guess.symbols)
        guess.is_done = True

    def _inflate_front(self, stop_bit: int, buffer: Bytes) -> None:
        # A copy, since other threads look at the front meanwhile.
        cursor, out = copy(self._front), buffer[: self._capacity]
        out[:WINDOW] = self._window
        size, ends = cursor.inflate(Stretch.read(self._file, cursor.bit // 8, stop_bit // 8), stop_bit, out)
        part = Part(buffer, out[WINDOW : WINDOW + size])
        self._advance(cursor, out[size : size + WINDOW].copy(), part)
        self._finish(part, ends, cursor.phase)

    def _adopt(self, guess: Guess) -> None:
        assert guess.cursor
        # The next guess needs only the last window, so the front moves on before the rest is replaced.
        meaning, window, phase = meanings(self._window), np.empty(WINDOW, np.uint8), guess.cursor.phase
        replace_placeholders(guess.symbols[guess.size : guess.size + WINDOW], meaning, window)
        part = Part(guess.buffer, guess.buffer[: guess.size])
        self._advance(guess.cursor, window, part)
        replace_placeholders(guess.symbols[WINDOW : WINDOW + guess.size], meaning, part.text)
        self._finish(part, guess.member_ends, phase)

    def _advance(self, cursor: Cursor, window: Bytes, part: Part) -> None:
        with self._changed:
            if len(part.text) > inflater.PART_BYTES // 8:
                self._ratio = max(1.0, 8 * len(part.text) / max(cursor.bit - self._front.bit, 1))
            self._front, self._window, self._offset = cursor, window, cursor.bit // 8
            self._parts.append(part)
            self._has_last_part = cursor.phase in (Phase.DAMAGE, Phase.CUT)
            if cursor.phase == Phase.OTHER:
                self._leave_rest_to_isal()
            self._front_in_use = False
            self._changed.notify_all()

    def _finish(self, part: Part, ends: list[MemberEnd], phase: Phase) -> None:
        if phase == Phase.CUT:
            part.text, ends = part.text[:0], []  # its last letters may have come from beyond the file's end
        self._members_are_short = len(ends) > 1
        edges = [0, *(end.at for end in ends), len(part.text)]
        pieces = [(isal_zlib.crc32(part.text[start:end].data), end - start) for start, end in pairwise(edges)]
        part.check, part.is_ready = partial(self._check, pieces, ends, phase), True

    def _check(self, pieces: list[tuple[int, int]], ends: list[MemberEnd], phase: Phase) -> None:
        """`pieces` has the checksum and the size of the text before each member's end, and of that after the last."""
        for (checksum, size), end in zip_longest(pieces, ends):
            if self._member_size:
                checksum = isal_zlib.crc32_combine(self._member_checksum, checksum, size)
            size += self._member_size
            if end and (checksum, size % 2**32) != (end.checksum, end.size):
                raise ValueError("the text does not have the checksum and the length that the file states")
            self._member_checksum, self._member_size = (0, 0) if end else (checksum, size)
        if phase == Phase.CUT:
            raise EOFError
        if phase == Phase.DAMAGE:
            raise ValueError("a compressed block is not valid")


def compile_inflating() -> None:
    """Call each kernel on nothing. No small sample would reach them, since guesses depend on size and on timing."""
    nothing, codes = Stretch(np.zeros(SPARE_BYTES, np.uint8), 0, 0, True), Codes.blank()
    symbols, text = np.zeros(0, np.uint16), np.zeros(0, np.uint8)
    find_block(nothing.data, 0, False, codes)
    for out in (symbols, text):
        Cursor(0, Phase.BLOCK_HEADER, codes).inflate(nothing, 0, out)
    replace_placeholders(symbols, meanings(text), text)
