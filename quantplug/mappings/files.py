"""The files that list single fragments: mappings, unmapped names and orphan links, in input order."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from quantplug.choices.options import QuantOptions
from quantplug.contracts.mapping import Fate, Hits, Orientation, ReadBatch, Scores
from quantplug.contracts.reference import Reference
from quantplug.support.errors import QuantplugError
from quantplug.support.staging import Stage
from quantplug.support.threads import Turns


class MappingFiles(ExitStack):
    def __init__(self, options: QuantOptions, reference: Reference, scores: Scores, stage: Stage) -> None:
        super().__init__()
        self._options, self._reference, self._scores, self._stage = options, reference, scores, stage
        self._writers: list[tuple[Callable[[ReadBatch, Hits], bytes], Callable[[bytes], object]]] = []
        self._turns = Turns()

    def __enter__(self) -> Self:
        options = self._options
        if options.write_unmapped_names:
            self._add_aux("unmapped_names.txt", unmapped_names)
        if options.write_orphan_links:
            self._add_aux("orphan_links.txt", orphan_links)
        if options.write_mappings:
            from quantplug.mappings.sam import open_mappings
            from quantplug.mappings.sam_records import SamEncoder

            path = None if options.write_mappings in (True, Path("-")) else Path(str(options.write_mappings))
            if path and path.is_file() and any(path.resolve() == source.resolve() for source in options.input_files):
                raise QuantplugError(f"{path}: it is one of the inputs. Name another file for --writeMappings.")
            encoder = SamEncoder(self._reference, self._scores, options.write_qualities)
            write = self.enter_context(open_mappings(path, self._stage, self._reference))
            self._writers.append((encoder.encode, write))
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: object) -> None:
        if error:
            self._turns.abandon(error)
        super().__exit__(kind, error, None)

    def add(self, number: int, batch: ReadBatch, hits: Hits) -> None:
        if self._writers:
            encoded = [(write, encode(batch, hits)) for encode, write in self._writers]
            self._turns.take(number, lambda: [write(data) for write, data in encoded])

    def _add_aux(self, name: str, encode: Callable[[ReadBatch, Hits], bytes]) -> None:
        path = self._stage.folder / self._options.aux_dir / name
        path.parent.mkdir(parents=True, exist_ok=True)
        self._writers.append((encode, self.enter_context(path.open("wb")).write))


def _lone_mates(hits: Hits) -> tuple[np.ndarray, np.ndarray]:
    """Whether each fragment has hits of mate 1 alone, and of mate 2 alone."""
    fragment = np.repeat(np.arange(len(hits.fate)), np.diff(hits.offsets))
    first, second = (
        np.bincount(fragment[hits.orientation >> 1 == kind >> 1], minlength=len(hits.fate)) > 0
        for kind in (Orientation.SF, Orientation.MATE2_F)
    )
    return first, second


def unmapped_names(batch: ReadBatch, hits: Hits) -> bytes:
    codes = np.where(hits.fate == Fate.DECOY, b"d", np.where(hits.fate == Fate.ASSIGNED, b"", b"u")).astype("S3")
    if len(batch.mates) == 2:
        first, second = _lone_mates(hits)
        codes[first], codes[second], codes[first & second] = b"m1", b"m2", b"m12"
    return b"".join(b"%s %s\n" % (batch.mates[0].name(at), codes[at]) for at in np.flatnonzero(codes != b"").tolist())


def orphan_links(batch: ReadBatch, hits: Hits) -> bytes:
    lines = []
    for fragment in np.flatnonzero(np.logical_and(*_lone_mates(hits))).tolist():
        sides = ["", ""]
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            sides[int(hits.orientation[hit] >= Orientation.MATE2_F)] += f"{hits.transcript[hit]},{hits.start[hit]}\t"
        lines.append(":".join(sides) + "\n")
    return "".join(lines).encode()
