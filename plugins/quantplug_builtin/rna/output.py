"""The tables of nascent RNA and of moved ends, the report's sections, and the warning about DNA."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Output, Published, Result, Section
from quantplug_builtin.rna.regions import KIND

log = logging.getLogger("quantplug")

MISLEADING_DNA = 0.05  # of the fragments
LEAST_WARNED_LOCI = 100  # fewer may all be transcribed
MEASURED_BY = {"nascent RNA": "nascent_loci", "DNA": "dna_loci"}
END_ARRAYS = [f"{side}_{column}" for side in ("start", "end") for column in ("transcript", "offset", "share")]

Arrays = Mapping[str, NDArray[Any]]


class RnaOutput(Output):
    def __init__(self, model: str) -> None:
        self._model = model

    def publish(self, result: Result) -> Published:
        learned = result.learned.get(self._model)
        if not learned or not learned.arrays or not result.info["estimated"]:
            return Published()
        genes, found = result.gene_map, learned.arrays
        assert genes
        # A result that names no targets for its nascent RNA has it by unspliced target.
        gene_of_row = genes.of_transcript[found.get("nascent_targets", result.targets.of_kind(KIND))]
        by_gene = {
            "mature": np.bincount(genes.of_transcript[: len(result.counts)], result.counts, len(genes.names)),
            "nascent": np.bincount(gene_of_row, found["nascent"], len(genes.names)),
            "nascent_near_exons": np.bincount(gene_of_row, found["nascent_near_exons"], len(genes.names)),
        }
        gene_rows = zip(
            genes.names, *([f"{count:.3f}" for count in column] for column in by_gene.values()), strict=True
        )
        end_rows = list(_end_rows(result, found))
        shares = _shares(float(result.counts.sum()), found)
        unmeasured = [name for name, key in MEASURED_BY.items() if not found.get(key, [1])[0]]
        if shares["DNA"] >= MISLEADING_DNA and found["dna_loci"][0] >= LEAST_WARNED_LOCI:
            log.warning(
                "About %.0f%% of the fragments are genomic DNA. Their usual number is taken off each transcript, but "
                "the counts of weak genes stay noisy. Treat the RNA with DNase, or do not compare weak genes between "
                "samples with different amounts of DNA.",
                100 * shares["DNA"],
            )
        end_header = ("Name", "End", "Chromosome", "Strand", "Annotated", "Found", "LengthChange", "Share")
        return Published(
            files={
                "nascent.tsv": _text([("Name", "Mature", "Nascent", "NascentNearExons"), *gene_rows]),
                "ends.tsv": _text([end_header, *end_rows]),
            },
            arrays={
                **by_gene,
                "shares": np.array(list(shares.values())),
                "measured": np.array([name not in unmeasured for name in shares]),
                **{name: found[name] for name in END_ARRAYS},
            },
            sections=[_composition(shares, unmeasured), _ends(found)],
        )


def _text(rows: Iterable[Iterable[object]]) -> bytes:
    return "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()


def _shares(mature: float, found: Arrays) -> dict[str, float]:
    """Of all the fragments that were read. The two that are extrapolated cannot be more than the rest leaves."""
    total, nascent, dna = float(found["fragments"][0]), float(found["nascent"].sum()), float(found["dna"][0])
    left = max(total - mature, 0.0)
    scale = min(1.0, left / (nascent + dna)) if nascent + dna else 1.0
    counts = {"mature RNA": mature, "nascent RNA": scale * nascent, "DNA": scale * dna}
    counts["other"] = max(left - scale * (nascent + dna), 0.0)
    return {name: count / sum(counts.values()) for name, count in counts.items()}


def _end_rows(result: Result, found: Arrays) -> Iterator[tuple[object, ...]]:
    """Positions count from 1, as in a GTF, and are those of the transcript's first or last base."""
    exons = result.exons
    assert exons
    for side, label in (("start", "5'"), ("end", "3'")):
        columns = (found[f"{side}_{column}"].tolist() for column in ("transcript", "offset", "share"))
        for transcript, offset, share in zip(*columns, strict=True):
            is_reverse = bool(exons.is_reverse[transcript])
            if (side == "end") != is_reverse:
                annotated = int(exons.ends[exons.offsets[transcript + 1] - 1])
                position = annotated + offset
            else:
                annotated = int(exons.starts[exons.offsets[transcript]]) + 1
                position = max(annotated - offset, 1)
            where = exons.chromosomes[exons.chromosome[transcript]], "-" if is_reverse else "+"
            yield result.names[transcript], label, *where, annotated, position, offset, f"{share:.2f}"


def _composition(shares: Mapping[str, float], unmeasured: list[str]) -> Section:
    text = (
        "Nascent RNA and DNA are measured next to exons, and extrapolated to whole genes and the whole genome. "
        "Other fragments match nothing in the index, or are RNA that is not annotated."
    )
    if "nascent RNA" in unmeasured:
        text += " Nascent RNA was not measured, because of --noNascent or because no expressed gene has introns."
    if "DNA" in unmeasured:
        text += " DNA was not measured, because of --noDNA or because too few places are far from expressed genes."
    bars = {name: share for name, share in shares.items() if name not in unmeasured}
    return Section("What the library is made of", text, bars=bars)


def _ends(found: Arrays) -> Section:
    moved = f"{len(found['start_transcript']):,} starts and {len(found['end_transcript']):,} ends"
    return Section("Ends of transcripts", f"ends.tsv lists {moved} that differ from the annotation.")
