"""The index: a reference and a mapper's tables in one HDF5 file, loaded by memory map.

Arrays are contiguous and uncompressed, so they are used where they lie, and jobs on one node share their
pages. Kernels trust them, so each has a checksum that is verified on loading.
"""

import json
import mmap
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from quantplug.contracts.mapping import IndexData
from quantplug.contracts.reference import PADDING, PackedSequences, Reference
from quantplug.reference.stored_arrays import annotation_arrays, stored_exons, stored_genes, stored_targets
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import create_file, damaged, open_file, read_json, reading, write_json
from quantplug.support.threads import parallel_map
from quantplug.support.version import SALMON_FORMAT_VERSION, __version__

FORMAT = "quantplug index"
FORMAT_VERSION = 4
INDEX_FILE = "index.h5"
WORDS, MAPPER_WORDS = "reference/words", "mapper/words"
CHECKSUM_BLOCK_BYTES = 32 << 20
REBUILD = "Build the index again with `quantplug index`."


@dataclass(frozen=True)
class Index:
    reference: Reference
    data: IndexData
    # type, keep_duplicates, num_decoys, digests (salmon's six), duplicates (pairs of names) and options
    info: dict[str, Any]
    memory: mmap.mmap | None = None  # the file, if it was loaded from one

    def release_pages(self) -> None:
        """Take the file's pages off this process's memory. The arrays stay valid, and come back as they are read."""
        if self.memory is not None:
            with suppress(AttributeError, OSError):
                self.memory.madvise(mmap.MADV_DONTNEED)


def duplicates_table(duplicates: list[list[str]]) -> str:
    return "".join(f"{first}\t{copy}\n" for first, copy in [["RetainedRef", "DuplicateRef"], *duplicates])


def write_index(index: Index, folder: Path) -> None:
    reference = index.reference
    arrays = {"reference/names": reference.encoded_names, "reference/full_lengths": reference.full_lengths}
    arrays |= {f"reference/{name}": array for name, array in reference.packed._asdict().items()}
    arrays |= annotation_arrays(reference.genes, reference.exons, reference.targets)
    arrays |= {f"mapper/{name}": np.ascontiguousarray(array) for name, array in index.data.arrays.items()}
    # A mapper with decoys continues the reference's words with theirs, and one dataset then serves for both.
    shares_words = _starts_with(arrays.get(MAPPER_WORDS), reference.packed.words)
    if shares_words:
        arrays[WORDS] = arrays[MAPPER_WORDS]
    checksums = {name: [isal_zlib.crc32(block) for block in _blocks(array)] for name, array in arrays.items()}
    info = {**index.info, "quantplug_version": __version__}
    with create_file(folder / INDEX_FILE, FORMAT, FORMAT_VERSION, alignment=4096) as file:
        write_json(
            file,
            "info",
            {
                **info,
                "settings": dict(index.data.settings),
                "checksums": checksums,
                "target_settings": dict(reference.settings),
            },
        )
        for name, array in arrays.items():
            file[name] = file[WORDS] if shares_words and name == MAPPER_WORDS else array

    (folder / "duplicate_clusters.tsv").write_text(duplicates_table(info.pop("duplicates")), "utf-8")
    transcripts = reference.targets.transcript_count
    summary = {
        "index_version": FORMAT_VERSION,
        "salmon_version": SALMON_FORMAT_VERSION,
        **index.data.settings,
        "num_transcripts": transcripts,
        "seq_length": int(reference.lengths[:transcripts].sum()),
        "first_decoy_index": transcripts if info["num_decoys"] else 2**64 - 1,
        **info.pop("digests"),
        **info,
    }
    (folder / "info.json").write_text(json.dumps(summary, indent=4) + "\n")


def _starts_with(array: NDArray[Any] | None, words: NDArray[Any]) -> bool:
    return array is not None and array.dtype == words.dtype and np.array_equal(array[: len(words)], words)


def load_index(path: Path, threads: int) -> Index:
    file_path = _locate(path)
    file = open_file(file_path, FORMAT, FORMAT_VERSION, REBUILD)
    with reading(file_path, REBUILD), file, file_path.open("rb") as raw:
        info = read_json(file, "info")
        memory = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        checksums = info.pop("checksums")
        arrays = {name: _mapped(file[name], memory) for name in checksums}
        if MAPPER_WORDS in checksums and file[MAPPER_WORDS] == file[WORDS]:
            del checksums[MAPPER_WORDS]
        blocks = [block for name in checksums for block in _blocks(arrays[name])]
        found = list(parallel_map(isal_zlib.crc32, blocks, threads))
        packed = PackedSequences(*(arrays[f"reference/{name}"] for name in PackedSequences._fields))
        reference = Reference(arrays["reference/names"], arrays["reference/full_lengths"], packed)
        if found != [value for values in checksums.values() for value in values] or not _is_sound(reference):
            raise damaged(file_path, REBUILD)
        size = len(reference)
        reference = replace(
            reference,
            genes=stored_genes(arrays, size),
            exons=stored_exons(arrays, size),
            stored_targets=stored_targets(arrays, size),
            settings=info.pop("target_settings", {}),
        )
    own = {name.removeprefix("mapper/"): array for name, array in arrays.items() if name.startswith("mapper/")}
    index = Index(reference, IndexData(own, info.pop("settings")), info, memory)
    if reference.stored_targets:  # the checksums read all of it, but a run needs little of the genome that it holds
        index.release_pages()
    return index


def check_replaceable(folder: Path) -> None:
    """Refuse to write an index over files of the same names that are not ours."""
    info = folder / "info.json"
    if info.is_file() and b'"quantplug_version"' not in info.read_bytes()[:1_000_000]:
        raise QuantplugError(f"{folder}: it holds another program's index or info.json. Name a new folder.")
    if (folder / INDEX_FILE).is_file():
        with suppress(OSError), h5py.File(folder / INDEX_FILE, "r", locking=False) as file:  # a damaged one may go
            if file.attrs.get("format") != FORMAT.encode():
                raise QuantplugError(f"{folder}: it holds another program's {INDEX_FILE}. Name a new folder.")


def _locate(path: Path) -> Path:
    if (path / INDEX_FILE).is_file():
        return path / INDEX_FILE
    if not path.exists():
        raise QuantplugError(f"{path}: there is no such index. Check the path, or build it with `quantplug index`.")
    if path.is_file() and h5py.is_hdf5(path):
        return path
    if (path / "versionInfo.json").exists() or (path / "ctable.bin").exists() or any(path.glob("*.ssi")):
        found = "a salmon index, which quantplug cannot read"
    elif path.is_file():
        with path.open("rb") as file:
            is_kallisto = 0 < int.from_bytes(file.read(8), "little") < 32  # it starts with its version
        found = "a kallisto index, which quantplug cannot read" if is_kallisto else "a file, not an index folder"
    else:
        found = f"not an index: it has no {INDEX_FILE}"
    raise QuantplugError(f"{path}: this is {found}. Build one with `quantplug index`, or give the FASTA to -t.")


def _mapped(dataset: Any, memory: mmap.mmap) -> NDArray[Any]:
    offset = dataset.id.get_offset() if dataset.size else 0
    return np.frombuffer(memory, dataset.dtype, dataset.size, offset).reshape(dataset.shape)


def _blocks(array: NDArray[Any]) -> list[Any]:
    content = array.reshape(-1).view(np.uint8)
    return [content[at : at + CHECKSUM_BLOCK_BYTES].data for at in range(0, len(content), CHECKSUM_BLOCK_BYTES)]


def _is_sound(reference: Reference) -> bool:
    packed = reference.packed
    return bool(
        all(array.dtype == np.int64 and array.ndim == 1 for array in packed)
        and len(packed.starts) - 1 == len(reference) == len(reference.encoded_names)
        and len(packed.unknown_starts) == len(packed.unknown_ends)
        and packed.starts[0] == PADDING
        and packed.starts[-1] + PADDING <= 32 * len(packed.words)
        and (reference.lengths >= 0).all()
    )
