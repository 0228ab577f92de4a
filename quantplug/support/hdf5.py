"""What quantplug's HDF5 files share: a format name and version, checked JSON, and clear errors."""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from quantplug.support.errors import QuantplugError
from quantplug.support.threads import parallel_map

CHUNK_VALUES = 1 << 14
PACKED_VALUES = 1 << 17
SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextmanager
def create_file(
    path: Path, kind: str | None = None, version: int = 0, alignment: int = 1, extend: bool = False
) -> Iterator[Any]:
    # Written through a Python file, because HDF5's own driver can crash when it closes on a full disk.
    with path.open("r+b" if extend else "w+b") as raw:
        guard = _ErrorKeeper(raw)
        with h5py.File(guard, "r+" if extend else "w", alignment_threshold=1, alignment_interval=alignment) as file:
            if kind:
                file.attrs["format"], file.attrs["format_version"] = np.bytes_(kind), version
            try:
                yield file
            finally:
                guard.raise_kept()
        guard.raise_kept()


class _ErrorKeeper:
    """A file that hides write errors from HDF5, and keeps the first for us."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw.raw
        self._error: OSError | None = None
        self.seek, self.tell, self.read, self.readinto = (
            getattr(self._raw, name) for name in ("seek", "tell", "read", "readinto")
        )

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self._error:
                rest = rest[self._raw.write(rest) :]
        except OSError as error:
            self._error = error
        return size

    def truncate(self, size: int) -> None:
        try:
            self._raw.truncate(size)
        except OSError as error:
            self._error = self._error or error

    def flush(self) -> None:
        """Nothing is buffered."""

    def raise_kept(self) -> None:
        if self._error:
            raise self._error


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Any failure within the block is put down to the file."""
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError):
        raise damaged(path, remedy) from None


def damaged(path: Path, remedy: str) -> QuantplugError:
    return QuantplugError(f"{path}: the file is damaged or cut. {remedy}")


def open_file(path: Path, kind: str, newest: int, remedy: str) -> Any:
    """Open a file of ours for reading."""
    foreign = QuantplugError(f"{path}: this is not a {kind}. {remedy}")
    try:
        with path.open("rb") as raw:
            if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
                raise foreign
    except OSError as error:
        raise QuantplugError(f"{path}: {error.strerror}. Check the path.") from None
    with reading(path, remedy):
        # Cluster file systems often lack locking, and our files never change once they have their name.
        file = h5py.File(path, "r", locking=False)
        if (found := file.attrs.get("format")) != kind.encode():
            is_ours = isinstance(found, bytes) and found.startswith(b"quantplug ")
            raise QuantplugError(f"{path}: this is a {found.decode()}, not a {kind}. {remedy}") if is_ours else foreign
        if (version := int(file.attrs["format_version"])) > newest:
            raise QuantplugError(
                f"{path}: it has format {version}, and this quantplug reads up to {newest}. Upgrade quantplug."
            )
        return file


def write_json(group: Any, name: str, value: Any) -> None:
    text = json.dumps(value).encode()
    group[name] = np.bytes_(text)
    group[name].attrs["crc32"] = zlib.crc32(text)


def read_json(group: Any, name: str) -> Any:
    text = bytes(group[name][()])
    if zlib.crc32(text) != group[name].attrs["crc32"]:
        raise ValueError(f"{name} fails its checksum")
    return json.loads(text)


class StoredFile:
    """A result or a cohort. It stays open, so that a rerun in the same place cannot mix into what is read."""

    def __init__(self, path: Path, kind: str, newest: int, remedy: str) -> None:
        self.path, self._remedy = path, remedy
        self._file = open_file(path, kind, newest, remedy)
        with reading(path, remedy):
            self.info: dict[str, Any] = read_json(self._file, "run")

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _has(self, name: str) -> bool:
        if not self._file:
            raise QuantplugError(f"{self.path}: the file is closed. Read from it before closing it.")
        with reading(self.path, self._remedy):
            return name in self._file

    def _read(self, name: str, part: Any = ()) -> NDArray[Any]:
        self._has(name)
        with reading(self.path, self._remedy):
            return np.asarray(self._file[name][part])

    def _members(self, group: str) -> list[str]:
        with reading(self.path, self._remedy):
            return list(self._file.get(group, ()))

    def _read_all(self, group: str) -> dict[str, NDArray[Any]]:
        return {name: self._read(f"{group}/{name}") for name in self._members(group)}

    def _names(self, name: str) -> list[str]:
        return b"\n".join(self._read(name).tolist()).decode(errors="replace").split("\n")


def encode_names(names: Iterable[str]) -> NDArray[np.bytes_]:
    return np.array([name.encode(errors="replace") for name in names], np.bytes_)


def create_rows(group: Any, name: str, rows: int, columns: int) -> Any:
    """A compressed matrix for `write_row` to fill."""
    chunks = (1, min(columns, CHUNK_VALUES))
    return group.create_dataset(name, (rows, columns), np.float64, chunks=chunks, compression="gzip")


def write_row(matrix: Any, row: int, values: NDArray[Any]) -> None:
    """Compressed by isal, which is several times as fast as HDF5's own zlib."""
    width = matrix.chunks[1]
    padded = np.append(values, np.zeros(-len(values) % width))
    for first in range(0, len(padded), width):
        matrix.id.write_direct_chunk((row, first), isal_zlib.compress(padded[first : first + width].data, 1))


def write_packed(group: Any, name: str, array: NDArray[Any], threads: int) -> None:
    """A long array, with its bytes shuffled and compressed as HDF5's own filters would, but on several threads."""
    if array.ndim != 1 or array.dtype.kind not in "iuf" or len(array) < CHUNK_VALUES:
        group.create_dataset(name, data=array, fletcher32=array.size > 1)
        return
    width = min(len(array), PACKED_VALUES)
    dataset = group.create_dataset(name, array.shape, array.dtype, chunks=(width,), shuffle=True, compression="gzip")

    def packed(first: int) -> bytes:
        chunk = np.zeros(width, array.dtype)
        chunk[: len(array) - first] = array[first : first + width]
        return isal_zlib.compress(chunk.view(np.uint8).reshape(width, -1).T.tobytes(), 1)

    firsts = range(0, len(array), width)
    for first, data in zip(firsts, parallel_map(packed, firsts, threads), strict=True):
        dataset.id.write_direct_chunk((first,), data)
