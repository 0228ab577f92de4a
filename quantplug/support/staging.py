"""Output is written to a hidden folder, and moved into place only when all of it exists.

One file, the seal, says that the rest is whole: `quant.sf`, or `index.h5`. So a run that fails or is killed
leaves the earlier output as it was, or, within the moment of the move, output without a seal.
"""

import fcntl
import json
import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

PARTIAL_PREFIX = ".quantplug-partial-"
MANIFEST = ".quantplug-files"  # what the last run wrote, so that the next can remove just that
OWNER = "owner.json"  # in a hidden folder: the machine and process of its run


class Stage:
    def __init__(self, destination: Path, root: Path) -> None:
        self.destination = destination
        self.folder, self.scratch = root / "output", root / "scratch"
        self.elsewhere = ExitStack()  # staged files outside the destination, which move in with the rest
        self.folder.mkdir()
        self.scratch.mkdir()

    def replace_run(
        self,
        seals: tuple[str, ...],
        earlier: Iterable[str],
        inputs: Iterable[Path] = (),
        inherited: Iterable[Path] = (),
    ) -> None:
        """Remove the files of an earlier run, seals first, and move ours in, seals last.

        The earlier run's files are those of its manifest, and `earlier`. Any that are `inputs` are left, and any
        that are `inherited` become this run's.
        """
        names = self._written()
        inherited = {path.resolve() for path in inherited}
        kept = inherited | {path.resolve() for path in inputs}
        with _locked(self.destination):
            self._make_room(names)
            listed = self._manifest()
            adopted = [name for name in listed if (self.destination / name).resolve() in inherited]
            (self.folder / MANIFEST).write_text(json.dumps(sorted({*names, *adopted})))
            for name in names:
                if (self.destination / name).resolve() in kept and name not in seals:
                    raise QuantplugError(f"{self.destination / name}: it is an input of this run. Name another output.")
            for name in dict.fromkeys([*reversed(seals), *listed, *earlier]):
                if (self.destination / name).resolve() not in kept:
                    self._remove(name)
            self._move([MANIFEST, *(name for name in names if name not in seals)])
            self.elsewhere.close()
            self._move(seal for seal in seals if seal in names)

    def replace_files(self, first: str | None = None) -> None:
        """Move our files over those of the same names. `first` is whole by itself, and the rest describe it."""
        names = self._written()
        with _locked(self.destination):
            self._make_room(names)
            if first:
                for name in set(names) - {first}:
                    (self.destination / name).unlink(missing_ok=True)
            self._move(sorted(names, key=lambda name: name != first))
            if not first and (listed := self._manifest()):  # they join that run's files
                (self.folder / MANIFEST).write_text(json.dumps(sorted({*listed, *names})))
                self._move([MANIFEST])

    def _written(self) -> list[str]:
        return sorted(str(path.relative_to(self.folder)) for path in self.folder.rglob("*") if path.is_file())

    def _manifest(self) -> list[str]:
        with suppress(OSError, ValueError, TypeError):
            names = [str(name) for name in json.loads((self.destination / MANIFEST).read_text())]
            return [name for name in names if not name.startswith("/") and ".." not in Path(name).parts]
        return []

    def _make_room(self, names: list[str]) -> None:
        """Find what would stop the move before anything is removed."""
        for target in (self.destination / name for name in names):
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir() or not os.access(target.parent, os.W_OK):
                raise QuantplugError(f"{target}: it cannot be replaced. Move it away, or name another output.")

    def _remove(self, name: str) -> None:
        path = self.destination / name
        if path.is_file():
            path.unlink()
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (self.destination / parent).rmdir()

    def _move(self, names: Iterable[str]) -> None:
        for name in names:
            (self.destination / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).replace(self.destination / name)


@contextmanager
def staging(destination: Path) -> Iterator[Stage]:
    """Entering proves that the folder can be written. Folders made for a run that fails are removed."""
    created = [folder for folder in (destination, *destination.parents) if not folder.exists()]
    root = None
    try:
        destination.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(destination)
        root = Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=destination))
        with _locked(root), (stage := Stage(destination, root)).elsewhere:
            (root / OWNER).write_text(json.dumps(_this_run(root)))
            yield stage
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = "it is a file, not a folder" if destination.is_file() else error.strerror or error
        raise QuantplugError(
            f"{destination}: cannot write the output: {reason}. Make room there, or name another place."
        ) from None
    finally:
        if root:
            shutil.rmtree(root, ignore_errors=True)
        with suppress(OSError):
            for folder in created:
                folder.rmdir()


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the name `path` if the block succeeds."""
    if path.is_dir():
        raise QuantplugError(f"{path}: this is a folder. Name a file for the output.")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    with staging(path.resolve().parent) as stage:
        yield stage.folder / path.name
        (stage.folder / path.name).replace(path.resolve())


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether the lock is held. Some cluster file systems have no locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except OSError:
            held = False
        yield held
    finally:
        os.close(descriptor)


def _this_run(folder: Path) -> dict[str, Any]:
    """Runs with the same `locks` surely see each other's locks, and those with the same `processes` their ids."""
    boot = processes = ""
    with suppress(OSError):  # only Linux has these
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        processes = str(Path("/proc/self/ns/pid").readlink())
    host = socket.gethostname()
    return {"host": host, "locks": [host, boot, folder.stat().st_dev], "processes": processes, "process": os.getpid()}


def _remove_abandoned(destination: Path) -> None:
    """A killed run leaves its hidden folder, but not its lock on it.

    On some cluster file systems a lock holds within one node only. So a free lock says nothing about a run
    of another node, and its folder is left.
    """
    for partial in destination.glob(f"{PARTIAL_PREFIX}*"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            owner, own = json.loads((partial / OWNER).read_text()), _this_run(partial)  # written under the lock
            if owner["locks"] != own["locks"]:
                log.info("%s is the work of a run on %s. Remove it if that run has ended.", partial, owner["host"])
            elif not (owner["processes"] == own["processes"] and _is_running(owner["process"])):
                with _locked(partial, wait=False) as held:
                    if held:
                        shutil.rmtree(partial)


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only asks
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
