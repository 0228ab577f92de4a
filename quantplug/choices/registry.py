"""Finding plugins. One that is broken is set aside with its reason, and fails only the runs that ask for it."""

import importlib.util
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from zlib import crc32

import pluggy

from quantplug import hookspecs
from quantplug.choices.flags import Flag, option_flags, plugin_flags
from quantplug.choices.options import (
    ExportCommandOptions,
    IndexOptions,
    InferOptions,
    MergeOptions,
    QuantOptions,
    StudyOptions,
)
from quantplug.contracts import plugins
from quantplug.contracts.options import Options
from quantplug.support.errors import QuantplugError
from quantplug.support.version import __version__

log = logging.getLogger("quantplug")

OWN_DISTRIBUTION = "quantplug"
_importing = threading.RLock()  # runs in other threads must not see a module that is half loaded


class Kind(NamedTuple):
    hook: str
    description: type[plugins.Plugin]
    commands: tuple[type[Options], ...]  # those that take its plugins' flags
    needs: tuple[str, ...] = ()  # what every plugin of the kind needs
    acts_on: tuple[str, ...] = ()  # in a run without these, its flags have no effect


_QUANT, _INFER = (QuantOptions,), (QuantOptions, InferOptions)
KINDS = {
    "target": Kind("quantplug_targets", plugins.TargetPlugin, (*_QUANT, IndexOptions)),
    "read filter": Kind("quantplug_read_filters", plugins.ReadFilterPlugin, _QUANT, needs=("reads",)),
    "mapper": Kind("quantplug_mappers", plugins.MapperPlugin, _QUANT),
    "hit model": Kind("quantplug_hit_models", plugins.HitModelPlugin, _QUANT, needs=("places",)),
    "factorization": Kind("quantplug_factorizations", plugins.FactorizationPlugin, _QUANT, acts_on=("places",)),
    "term": Kind("quantplug_terms", plugins.TermPlugin, _INFER),
    "target model": Kind("quantplug_target_models", plugins.TargetModelPlugin, _INFER),
    "bias model": Kind("quantplug_bias_models", plugins.BiasPlugin, _QUANT, needs=("length correction",)),
    "optimizer": Kind("quantplug_optimizers", plugins.OptimizerPlugin, _INFER, acts_on=("optimizer",)),
    "sampler": Kind("quantplug_samplers", plugins.SamplerPlugin, _INFER, acts_on=("estimates",)),
    "output": Kind("quantplug_outputs", plugins.OutputPlugin, (*_INFER, ExportCommandOptions)),
    "cohort output": Kind("quantplug_cohort_outputs", plugins.CohortOutputPlugin, (MergeOptions, StudyOptions)),
}


@dataclass(frozen=True)
class Entry:
    kind: str
    plugin: Any
    origin: str  # its distribution, or its file
    version: str

    @property
    def built_in(self) -> bool:
        return self.origin == OWN_DISTRIBUTION

    @property
    def needs(self) -> tuple[str, ...]:
        stored_output = ("estimates",) if getattr(self.plugin, "stored", False) else ()
        return (*KINDS[self.kind].needs, *stored_output, *self.plugin.needs)

    def __str__(self) -> str:
        return f"the {self.kind} {self.plugin.name!r}" + ("" if self.built_in else f" (from {self.origin})")

    def flags(self) -> list[Flag]:
        index = getattr(self.plugin, "index", None)
        return plugin_flags(self.plugin) + (plugin_flags(index) if index else [])

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this plugin in whatever goes wrong inside it."""
        try:
            yield
        except (QuantplugError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and (self.built_in or error.filename is None):
                raise  # a full disk is not the plugin's doing
            raise self.fault(f"failed with {describe_exception(error)}") from error

    def fault(self, what: str) -> QuantplugError:
        return QuantplugError(f"{self} {what}. Mend or update the plugin, or run without it.")


def describe_exception(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    message = " ".join(str(error).split())[:300]
    return f"{type(error).__name__}{'' if isinstance(error, SyntaxError) else place}: {message}"


class Registry:
    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.entries: list[Entry] = []
        self.problems: list[str] = []
        self._clashes: dict[tuple[str, str], str] = {}
        core = [flag for options in (QuantOptions, IndexOptions, InferOptions) for flag in option_flags(options)]
        self._owners: dict[str, tuple[Flag | None, object]] = {
            word: (None, "quantplug") for flag in core for word in _spellings(flag)
        }
        found = [(point.dist.name if point.dist else "", point) for point in entry_points(group="quantplug")]
        for origin, point in sorted(found, key=lambda pair: (pair[0] != OWN_DISTRIBUTION, pair[0])):
            version = __version__ if origin == OWN_DISTRIBUTION or not point.dist else point.dist.version
            self._add(point.load, origin or point.name, version)
        for path in dict.fromkeys(files):
            known = len(self.problems)
            self._add(partial(_import_file, path), str(path), "file")
            if len(self.problems) > known:
                raise QuantplugError(f"{self.problems[known]} Mend it, or leave out --plugin.")

    def include(self, plugin: plugins.Plugin) -> str:
        """Add one description, in place of any of its kind and name. Returns its kind."""
        kind = next(name for name, kind in KINDS.items() if isinstance(plugin, kind.description))
        self.entries = [entry for entry in self.entries if (entry.kind, entry.plugin.name) != (kind, plugin.name)]
        self._clashes.pop((kind, plugin.name), None)
        self.entries.append(Entry(kind, plugin, "the check", "none"))
        return kind

    def of_kind(self, kind: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind == kind]

    def find(self, kind: str, name: str, *, by_default: bool = False) -> Entry:
        if clash := self._clashes.get((kind, name)):
            if not by_default:
                raise QuantplugError(f"{clash} Uninstall or rename one of them.")
            log.warning("%s The first is used.", clash)
        for entry in self.of_kind(kind):
            if entry.plugin.name == name:
                return entry
        for entry in self.entries:
            if entry.plugin.name == name and not entry.built_in:
                raise QuantplugError(f"there is no {kind} {name!r}, but there is {entry}. Use that kind's flag.")
        installed = ", ".join(entry.plugin.name for entry in self.of_kind(kind)) or "none"
        raise QuantplugError(
            " ".join([f"there is no {kind} {name!r}. Choose from {installed}, or install it.", *self.problems])
        )

    def _add(self, load: Callable[[], Any], origin: str, version: str) -> None:
        try:
            entries = [Entry(kind, plugin, origin, version) for kind, plugin in _described(load())]
            flags = [entry.flags() for entry in entries]
        except (Exception, SystemExit) as error:
            self.problems.append(f"The plugin {origin} failed to load: {describe_exception(error)}.")
            return
        for entry, own_flags in zip(entries, flags, strict=True):
            if problem := self._name_clash(entry) or self._flag_clash(entry, own_flags):
                self.problems.append(problem)
            else:
                self.entries.append(entry)
                self._owners |= {word: (flag, entry) for flag in own_flags for word in _spellings(flag)}

    def _name_clash(self, entry: Entry) -> str | None:
        key = entry.kind, entry.plugin.name
        for other in self.of_kind(entry.kind):
            if other.plugin.name == entry.plugin.name:
                self._clashes[key] = f"Both {other.origin} and {entry.origin} have a {key[0]} named {key[1]!r}."
                return self._clashes[key]
        return None

    def _flag_clash(self, entry: Entry, flags: list[Flag]) -> str | None:
        """Plugins may share a flag if they spell it alike and it takes the same kind of value."""
        for flag in flags:
            for word in _spellings(flag):
                other, owner = self._owners.get(word, (flag, ""))
                if not other or (other.key, other.name, other.takes) != (flag.key, flag.name, flag.takes):
                    return f"The flag {word} of {entry} is already used by {owner}."
        return None


def _spellings(flag: Flag) -> list[str]:
    return [f"--{flag.name}", flag.key, *([f"-{flag.short}"] if flag.short else [])]


def _described(module: object) -> list[tuple[str, plugins.Plugin]]:
    # A manager for each module, so that a failure is known to be that module's.
    manager = pluggy.PluginManager("quantplug")
    manager.add_hookspecs(hookspecs)
    manager.register(module)
    hooks = [kind.hook for kind in KINDS.values()]
    for caller in manager.get_hookcallers(module) or ():
        if caller.name not in hooks and not all(hook.optionalhook for hook in caller.get_hookimpls()):
            raise TypeError(f"{caller.name} is no hook. Did you mean {get_close_matches(caller.name, hooks, 1, 0)[0]}?")
    manager.check_pending()
    described = []
    for kind, (hook, expected, *_) in KINDS.items():
        for returned in getattr(manager.hook, hook)():
            for plugin in [returned] if isinstance(returned, plugins.Plugin) else returned:
                if not isinstance(plugin, expected):
                    raise TypeError(f"{hook} must return a list of {expected.__name__}")
                for field in ("needs", "gives", "selected_by"):
                    if isinstance(word := getattr(plugin, field), str):
                        raise TypeError(f"`{field}` must be a tuple, such as ({word!r},) with its comma")
                described.append((kind, plugin))
    if not described:
        raise TypeError("it implements no hook; mark one with quantplug.api.hookimpl")
    return described


def _import_file(path: Path) -> ModuleType:
    # The kernel cache needs a module name that is the same in every run.
    name = f"quantplug_file_{crc32(path.read_bytes()):08x}"
    with _importing:
        if name in sys.modules:
            return sys.modules[name]
        spec = importlib.util.spec_from_file_location(name, path)
        if not spec or not spec.loader:
            raise ImportError("its name does not end in .py")
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        return module
