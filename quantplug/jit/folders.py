"""The folders of the kernel cache, and which of their files can be trusted.

A cached kernel is code. So it is loaded only if no one could have written it, or its folder, but this user, root,
or the owner of quantplug's own files, who can run code as its users anyway.
"""

import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FILE_MODE, FOLDER_MODE = 0o644, 0o755  # a umask such as 002 must not open them to the group
PRIVATE_MODE, OPEN_TO_OTHERS = 0o700, 0o077
UNMAPPED_USER = 65534  # in a container without privileges, every other user's files show this owner


class UntrustedError(OSError):
    """Another user could have written the file."""


def cache_folders() -> Iterator[Path]:
    """In the order in which they are searched. The first that takes a kernel keeps it."""
    if chosen := os.environ.get("QUANTPLUG_CACHE_DIR"):
        folders = _with_own_part(Path(chosen))
        yield from folders
        if any(map(is_usable, folders)):
            return
    with suppress(RuntimeError):  # a user id with no home
        yield from _with_own_part(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quantplug")
    with suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"quantplug-{os.geteuid()}"


def _with_own_part(folder: Path) -> list[Path]:
    """In a folder that others can write to, each user keeps kernels in a part of their own."""
    with suppress(OSError):
        if not _is_trusted(folder.stat()):
            return [folder, folder / f"user-{os.geteuid()}"]
    return [folder]


def is_usable(folder: Path) -> bool:
    """Whether kernels can be kept in a folder, and would be loaded from it. It is made if it is missing."""
    try:
        folder.mkdir(FOLDER_MODE, parents=True, exist_ok=True)
        return _is_trusted(folder.stat()) and os.access(folder, os.W_OK)
    except OSError:
        return False


def private_folder(name: str) -> Path | None:
    """A part of the cache that only this user can enter, for files that numba writes with any permissions."""
    for folder in filter(is_usable, cache_folders()):
        private = folder / f"{name}.user-{os.geteuid()}"
        with suppress(OSError):
            private.mkdir(PRIVATE_MODE, exist_ok=True)
            status = private.lstat()
            if status.st_uid == os.geteuid() and stat.S_IMODE(status.st_mode) & OPEN_TO_OTHERS == 0:
                return private
    return None


def read_trusted(folder: Path, name: str) -> bytes:
    # What is checked is what is open, so that nothing can be swapped in between.
    with (
        _descriptor(folder, os.O_DIRECTORY) as parent,
        _descriptor(name, os.O_NONBLOCK | os.O_NOFOLLOW, parent) as descriptor,
    ):
        status = os.fstat(descriptor)
        if not (stat.S_ISREG(status.st_mode) and _is_trusted(status) and _is_trusted(os.fstat(parent))):
            raise UntrustedError
        with os.fdopen(descriptor, "rb", closefd=False) as file:
            return file.read()


def write_whole(folder: Path, name: str, content: bytes) -> None:
    """The file is renamed into place, so that jobs may start together."""
    partial = folder / f"{name}.{uuid.uuid4().hex}"
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, FILE_MODE), "wb") as file:
            file.write(content)
        partial.replace(folder / name)
    finally:
        partial.unlink(missing_ok=True)


def _is_trusted(status: os.stat_result) -> bool:
    """An access control list that lets another user write also shows as the group's write bit."""
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    if status.st_uid in (0, os.geteuid()):
        return True
    installed = Path(__file__).stat()
    return status.st_uid == installed.st_uid and (status.st_uid != UNMAPPED_USER or status.st_dev == installed.st_dev)


@contextmanager
def _descriptor(path: Path | str, flags: int, parent: int | None = None) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | flags, dir_fd=parent)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
