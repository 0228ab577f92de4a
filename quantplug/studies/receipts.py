"""A receipt says what a folder was made from, so that a second call does only what is missing or changed.

It is written after the folder's files are in place, and lists them. So a kill at any moment, or a later run of
`quant` into the folder, leaves either a true receipt or one that does not match.
"""

import hashlib
import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from quantplug.choices.request import Request
from quantplug.reference.index import INDEX_FILE
from quantplug.support.staging import MANIFEST
from quantplug.support.version import __version__

RECEIPT = ".quantplug-receipt"
CHECKED_BYTES = 1 << 20  # of each output; reading all of a large study would take as long as merging it
WITHOUT_EFFECT = ("threads", "quiet", "output", "plugin", "quants")


def recipe_of(request: Request[Any], *more: object) -> str:
    """A digest of the flags, the files that they name, the program and its plugins, and of `more`."""
    given = {
        key: _identity(value) if request.flags[key].value_name == "PATH" else _as_typed(value)
        for key, value in request.given.items()
        if key not in WITHOUT_EFFECT and value is not False
    }
    plugins = {
        entry.plugin.name: _identity(entry.origin) if entry.version == "file" else entry.version
        for entry in request.registry.entries
        if not entry.built_in and request.takes_plugins_of(entry.kind)
    }
    text = json.dumps([__version__, given, plugins, more], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _as_typed(value: Any) -> object:
    """So that 30 from Python is "30" from the command line."""
    return [str(item) for item in value] if isinstance(value, list) else str(value)


def _identity(value: Any) -> object:
    """Inputs are too large to read, so as for make, a file is the same while its path, size and time are."""
    if isinstance(value, list):
        return [_identity(item) for item in value]
    with suppress(OSError, TypeError):  # the run says what is wrong with it
        path = Path(value)
        status = (path / INDEX_FILE if path.is_dir() else path).stat()
        return path.resolve(), status.st_size, status.st_mtime_ns
    return value


def write_receipt(folder: Path, recipe: str) -> None:
    names = json.loads((folder / MANIFEST).read_text())
    (folder / RECEIPT).write_text(
        json.dumps({"recipe": recipe, "files": {name: _mark(folder / name) for name in names}})
    )


def is_up_to_date(folder: Path, recipe: str) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        receipt = json.loads((folder / RECEIPT).read_text())
        marks = receipt["files"].items()
        return receipt["recipe"] == recipe and all(_mark(folder / name) == mark for name, mark in marks)
    return False


def _mark(path: Path) -> list[int]:
    with path.open("rb") as file:
        return [path.stat().st_size, zlib.crc32(file.read(CHECKED_BYTES))]
