"""salmon's merged table: one column of each sample. Unlike a cohort's, its samples may have different rows."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from quantplug.choices.options import MergeOptions
from quantplug.results.samples import TABLE_FILES, Sample, SampleData
from quantplug.support.cells import text_cell
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

FIELDS = {"len": "lengths", "elen": "effective_lengths", "tpm": "tpm", "numreads": "counts"}
BLOCK_VALUES = 1 << 22


def write_table(
    path: Path, samples: Mapping[str, Sample], read: Iterator[SampleData], options: MergeOptions, spill: BinaryIO
) -> None:
    """Samples come as columns and leave as rows. In between they wait on disk, so memory stays small."""
    rows: dict[str, int] = {}
    extents, digests, previous, places = [], set(), [""], np.zeros(0, np.int64)
    for sample, data in zip(samples.values(), read, strict=True):
        if (table := data.tables[0]) is None:
            raise QuantplugError(
                f"{sample.path}: it has no {TABLE_FILES[options.genes]}. Check --genes, and quant's -g."
            )
        if table.names != previous:
            previous, places = table.names, np.array([rows.setdefault(name, len(rows)) for name in table.names])
        values = np.full(len(rows), np.nan)
        values[places] = getattr(table, FIELDS[options.column])
        extents.append((spill.tell(), len(values)))
        spill.write(values.data)
        digests.add(data.digest)
    if len(digests - {None}) > 1:
        log.warning("The samples were quantified against different references, so their rows may not compare.")

    names, height, gaps = list(rows), max(1, BLOCK_VALUES // len(samples)), 0
    template = "\t%.0f" if options.column == "len" and not options.genes else "\t%.10g"
    with path.open("w", encoding="utf-8") as file:
        file.write("\t".join(["Name", *map(text_cell, samples)]) + "\n")
        for first in range(0, len(names), height):
            block = np.full((len(samples), min(height, len(names) - first)), np.nan)
            for column, (start, size) in zip(block, extents, strict=True):
                spill.seek(start + 8 * first)
                stored = np.frombuffer(spill.read(8 * max(0, min(len(column), size - first))))
                column[: len(stored)] = stored
            gaps += int(np.isnan(block).sum())
            for name, values in zip(names[first : first + height], block.T, strict=True):
                cells = template * len(samples) % tuple(values.tolist())
                file.write(f"{text_cell(name)}{cells.replace('nan', options.missing)}\n")
    if gaps:
        log.warning("%s cells are %s, since the samples do not all have the same rows.", f"{gaps:,}", options.missing)
