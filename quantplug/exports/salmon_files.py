"""The folder that salmon writes, made from `quant.h5`."""

import json
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from quantplug.contracts.outputs import Content, Output, OutputSetup, Published
from quantplug.exports import salmon_json, salmon_tables
from quantplug.reference.index import duplicates_table
from quantplug.results.result import RESULT_FILE, Result

QUANT_FILE, GENES_FILE = "quant.sf", "quant.genes.sf"
SEALS = (RESULT_FILE, GENES_FILE, QUANT_FILE)
# What salmon may have left in the same folder, and a reader would take for part of this run.
SALMON_FILES = ("lib_format_counts.json", "postSample.bam")
SALMON_AUX_FILES = (
    *(
        "bootstrap/bootstraps.gz",
        "bootstrap/names.tsv.gz",
        "eq_classes.txt.gz",
        "unmapped_names.txt",
        "orphan_links.txt",
    ),
    *(f"{side}{model}.gz" for side in ("obs", "exp") for model in ("5_seq", "3_seq", "_gc", "5_pos", "3_pos")),
)


def earlier_files(folder: Path, aux_dir: str) -> list[str]:
    if not (folder / "cmd_info.json").exists():
        return []
    return [*SALMON_FILES, *(f"{aux_dir}/{name}" for name in SALMON_AUX_FILES)]


def fragment_files(folder: Path) -> list[Path]:
    """The files of a run that list single fragments, and so cannot be made again from its result."""
    return [
        path for name in ("*.sam", "*.bam", "unmapped_names.txt", "orphan_links.txt") for path in folder.rglob(name)
    ]


class SalmonFiles(Output):
    def __init__(self, setup: OutputSetup) -> None:
        self._setup = setup

    def publish(self, result: Result) -> Published:
        return Published(files=_contents(result, self._setup))


def _contents(result: Result, options: OutputSetup) -> dict[str, Content]:
    """The files of a run by their place in its folder. Each is made only when it is called for."""
    info, dumps_classes = result.info, options.dump_eq or options.dump_eq_weights
    files: dict[str, Content] = {
        "cmd_info.json": lambda: _json(salmon_json.cmd_info(result, options.aux_dir)),
        "libParams/flenDist.txt": partial(salmon_tables.flen_dist, result),
        "logs/salmon_quant.log": lambda: _lines(info["log"]),
    }
    if not info["errors"]:
        files["lib_format_counts.json"] = lambda: _json(salmon_json.lib_format_counts(result))
    if info["estimated"]:
        files[QUANT_FILE] = partial(salmon_tables.quant_sf, result, options.sig_digits)
        if info["has_genes"]:
            files[GENES_FILE] = partial(salmon_tables.quant_genes_sf, result, options.sig_digits)

    aux: dict[str, Content] = {
        "meta_info.json": lambda: _json(salmon_json.meta_info(result, dumps_classes, options.dump_eq_weights)),
        "ambig_info.tsv": partial(salmon_tables.ambig_info, result),
        "fld.gz": partial(salmon_tables.fld_histogram, result),
        # salmon still writes the tables of a 6-mer model that it no longer fits, holding only their pseudocounts.
        "expected_bias.gz": partial(_ones, "<f8"),
        "observed_bias.gz": partial(_ones, "<i4"),
        "observed_bias_3p.gz": partial(_ones, "<i4"),
    }
    if dumps_classes:
        aux["eq_classes.txt.gz"] = partial(salmon_tables.eq_classes, result, options.dump_eq_weights)
    if info["replicates"]:
        aux["bootstrap/bootstraps.gz"] = lambda: (counts.astype("<f8").tobytes() for counts in result.replicates())
        aux["bootstrap/names.tsv.gz"] = lambda: _lines(["\t".join(result.names)])
    if info["reference"]["duplicates"]:
        aux["duplicate_clusters.tsv"] = lambda: [duplicates_table(info["reference"]["duplicates"]).encode()]
    if info["has_genes"] and len(unlisted := result._read("genes/unlisted_transcripts")):
        aux["transcripts_without_gene.txt"] = lambda: _lines(result.names[at] for at in unlisted)
    for learned in result.learned.values():
        aux = {**learned.files, **aux}
    return files | {f"{options.aux_dir}/{name}": content for name, content in aux.items()}


def _json(value: object) -> list[bytes]:
    return _lines([json.dumps(value, indent=4)])


def _lines(lines: Iterable[str]) -> list[bytes]:
    return ["".join(f"{line}\n" for line in lines).encode(errors="replace")]


def _ones(kind: str) -> list[bytes]:
    return [np.ones(salmon_json.LEGACY_BIAS_BINS, kind).tobytes()]
