"""Genes, exons and targets as named arrays. An index and a result store them alike; see docs/outputs.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Exons, Genes
from quantplug.contracts.targets import Targets
from quantplug.support.arrays import are_offsets
from quantplug.support.hdf5 import encode_names

Arrays = Mapping[str, NDArray[Any]]


def annotation_arrays(genes: Genes | None, exons: Exons | None, targets: Targets) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    count = targets.transcript_count
    if genes:
        arrays["genes/name"], arrays["genes/symbol"] = encode_names(genes.names), encode_names(genes.symbols)
        arrays["genes/of_transcript"] = genes.of_transcript[:count]
        words = sorted({"", *genes.biotypes, *genes.transcript_biotypes})
        if len(words) > 1:
            numbers, kind = {word: at for at, word in enumerate(words)}, np.min_scalar_type(len(words))
            arrays["genes/biotype_name"] = encode_names(words)
            arrays["genes/biotype"] = np.array([numbers[word] for word in genes.biotypes], kind)
            arrays["genes/transcript_biotype"] = np.array([numbers[w] for w in genes.transcript_biotypes[:count]], kind)
    if exons:
        arrays["exons/chromosome_name"] = encode_names(exons.chromosomes)
        arrays |= {f"exons/{name}": getattr(exons, name) for name in ("chromosome", "is_reverse", "offsets")}
        position = np.uint32 if exons.ends.max(initial=0) < 2**32 else np.int64
        arrays["exons/start"], arrays["exons/end"] = exons.starts.astype(position), exons.ends.astype(position)
        if exons.is_unstranded is not None:
            arrays["exons/is_unstranded"] = exons.is_unstranded
    if count < len(targets):
        arrays["targets/kind_name"] = encode_names(targets.kinds)
        arrays |= {f"targets/{name}": getattr(targets, name) for name in ("kind", "transcript", "either_strand")}
        arrays |= {"targets/gene": genes.of_transcript} if genes else {}
    return arrays


def stored_genes(arrays: Arrays, size: int) -> Genes | None:
    """Like the next two, it raises ValueError if the arrays do not fit `size` targets."""
    if "genes/name" not in arrays:
        return None
    names = _decoded(arrays["genes/name"])
    of_target = arrays["targets/gene" if "targets/gene" in arrays else "genes/of_transcript"].astype(np.int64)
    _require(of_target.shape == (size,) and of_target.min() >= -1 and of_target.max() < len(names))
    symbols = _decoded(arrays["genes/symbol"]) if "genes/symbol" in arrays else [""] * len(names)
    return Genes(names, of_target, symbols, _biotypes(arrays, "biotype"), _biotypes(arrays, "transcript_biotype"))


def _biotypes(arrays: Arrays, name: str) -> list[str]:
    if "genes/biotype_name" not in arrays:
        return []
    words, numbers = _decoded(arrays["genes/biotype_name"]), arrays[f"genes/{name}"]
    _require(numbers.dtype.kind == "u" and numbers.max(initial=0) < len(words))
    return [words[number] for number in numbers.tolist()]


def stored_exons(arrays: Arrays, size: int) -> Exons | None:
    if "exons/offsets" not in arrays:
        return None
    chromosome, is_reverse, offsets = (arrays[f"exons/{name}"] for name in ("chromosome", "is_reverse", "offsets"))
    starts, ends = (arrays[f"exons/{name}"].astype(np.int64) for name in ("start", "end"))
    _require(len(chromosome) == len(is_reverse) == len(offsets) - 1 == size and are_offsets(offsets, len(starts)))
    names, is_unstranded = _decoded(arrays["exons/chromosome_name"]), arrays.get("exons/is_unstranded")
    return Exons(names, chromosome, is_reverse, offsets, starts, ends, is_unstranded=is_unstranded)


def stored_targets(arrays: Arrays, size: int) -> Targets | None:
    if "targets/kind" not in arrays:
        return None
    kind, transcript, either_strand = (arrays[f"targets/{name}"] for name in ("kind", "transcript", "either_strand"))
    targets = Targets(tuple(_decoded(arrays["targets/kind_name"])), kind, transcript, either_strand)
    _require(len(kind) == len(transcript) == len(either_strand) == size and transcript.max() < targets.transcript_count)
    return targets


def _decoded(names: NDArray[np.bytes_]) -> list[str]:
    return [name.decode(errors="replace") for name in names.tolist()]


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("the arrays do not fit each other")
