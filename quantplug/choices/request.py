"""What the user asked for: options validated, and plugins chosen. The command line and the API meet here."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from quantplug.choices.flags import Flag, Takes, keyword, option_flags, plugin_flags
from quantplug.choices.needs import Provisions
from quantplug.choices.options import IndexOptions
from quantplug.choices.registry import KINDS, Entry, Registry
from quantplug.contracts.options import Options
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.threads import available_cpus

log = logging.getLogger("quantplug")

Core = TypeVar("Core", bound=Options)

DEFAULT_INDEX_TYPE = "quasi"
DEFAULT_ALIGNMENT_MAPPERS = {"alignments": "bam", "genome alignments": "genome"}
DEFAULT_OPTIMIZER = "vbem"


def plugin_flag_groups(core: type[Options], registry: Registry) -> Iterator[tuple[Entry, list[Flag]]]:
    """The flags that each plugin adds to a command."""
    for entry in registry.entries:
        index = getattr(entry.plugin, "index", None)
        if issubclass(core, KINDS[entry.kind].commands):
            yield entry, entry.flags()
        elif core is IndexOptions and index:
            yield entry, plugin_flags(index)


def command_flags(core: type[Options], registry: Registry) -> dict[str, Flag]:
    added = [flag for _, flags in plugin_flag_groups(core, registry) for flag in flags]
    return {flag.key: flag for flag in [*reversed(added), *option_flags(core)]}


@dataclass(frozen=True)
class Choice:
    """A plugin with its options."""

    entry: Entry
    options: Options

    def create(self, *arguments: Any) -> Any:
        with self.entry.blamed():
            return self.entry.plugin.create(self.options, *arguments)

    def record(self) -> dict[str, Any]:
        entry = self.entry
        described = {
            "kind": entry.kind,
            "name": entry.plugin.name,
            "from": entry.origin,
            "version": entry.version,
        }
        return {**described, "options": self.options.model_dump(mode="json")}


class Pacing(NamedTuple):
    """`check_plugin` cuts a small sample into many batches, and holds some up so that others overtake them."""

    batch_fragments: int | None = None
    before_batch: Callable[[int], object] = lambda number: None


@dataclass
class Use:
    """What one step of a run did with the options and plugin files that were given."""

    taken: set[str] = field(default_factory=set)
    set_aside: set[str] = field(default_factory=set)
    files: set[str] = field(default_factory=set)


class Request(Generic[Core]):
    pacing = Pacing()

    def __init__(self, core: type[Core], given: Mapping[str, Any], registry: Registry | None = None) -> None:
        """`given` is keyed by Python keyword. Values may be text, as the command line has them."""
        files = _as_list(given.get("plugin") or ())
        if not all(isinstance(file, str | os.PathLike) for file in files):
            raise QuantplugError("`plugin` takes the paths of Python files. For a module, give its __file__.")
        self.registry = registry or Registry(map(Path, files))
        self._idle_files = set() if core is IndexOptions else {str(Path(file)) for file in files}
        self.flags = command_flags(core, self.registry)
        self.notices: list[str] = []
        if unknown := [key for key in given if key not in self.flags]:
            raise QuantplugError(" ".join([f"there is no option {unknown[0]!r}.", *self.registry.problems]))
        self.given = {
            key: _as_list(value) if self._takes_list(key, value) else value
            for key, value in given.items()
            if value is not None
        }
        self._unused = set(self.given)
        self.options: Core = self.validated(core)
        self._check_plugin_values(core)

    @property
    def threads(self) -> int:
        return getattr(self.options, "threads", None) or available_cpus()

    def takes_plugins_of(self, kind: str) -> bool:
        return isinstance(self.options, KINDS[kind].commands)

    def validated(self, options: Any, defaults: Mapping[str, Any] | None = None) -> Any:
        self._unused -= options.model_fields.keys()
        values = {**(defaults or {}), **self.given}
        try:
            return options(**{key: value for key, value in values.items() if key in options.model_fields})
        except ValidationError as error:
            raise QuantplugError(self._explain(error.errors()[0])) from None

    def choose(self, kind: str, name: str | None, default: str, defaults: Mapping[str, Any] | None = None) -> Choice:
        """The plugin that was named or switched on. Else the default, with `defaults` for options not given."""
        asked = ({name: f"--{kind} {name}"} if name else {}) | self.switched(kind)
        if len(asked) > 1:
            raise QuantplugError(f"{' and '.join(asked.values())} ask for different {kind}s. Give one of them.")
        entry = self.registry.find(kind, next(iter(asked), default), by_default=not asked)
        return self.choice(entry, None if asked else defaults)

    def choose_all(self, kind: str, names: tuple[str, ...]) -> list[Choice]:
        """In the order of the registry, so that the order of flags changes nothing."""
        chosen = [self.registry.find(kind, name) for name in (*names, *self.switched(kind))]
        return [self.choice(entry) for entry in self.registry.of_kind(kind) if entry in chosen]

    def asked_for(self, kind: str, names: tuple[str, ...]) -> list[Entry]:
        """The plugins that are named, in that order, and then those that a flag selects."""
        return [self.registry.find(kind, name) for name in dict.fromkeys([*names, *self.switched(kind)])]

    def choose_optional(self, kind: str, names: tuple[str, ...], has: Provisions) -> list[Choice]:
        """Those that are asked for, and then the default ones whose needs are met. `has` gains what each gives."""
        asked, chosen = self.asked_for(kind, names), []
        for entry in [*asked, *(entry for entry in self.registry.of_kind(kind) if entry not in asked)]:
            if entry in asked:
                has.require(entry, entry.needs)
            elif not (entry.plugin.default and has.meet(entry.needs)):
                continue
            if not self.is_switched_off(entry, entry in asked):
                has.give(entry.plugin.gives)
                chosen.append(self.choice(entry))
                self.apply_options(chosen[-1].options, has)
                self.check_options(chosen[-1].options, has)
        return chosen

    def is_switched_off(self, entry: Entry, is_asked_for: bool) -> bool:
        self._unused -= set(map(keyword, entry.plugin.off_switches))
        off = [flag for flag in entry.plugin.off_switches if self._plain(flag, bool, "true or false")]
        if off and is_asked_for:
            raise QuantplugError(f"{entry} is asked for, and --{off[0]} turns it off. Leave out one of them.")
        return bool(off)

    def apply_options(self, options: Options, has: Provisions) -> None:
        """Let the options that are set give and remove what they declare."""
        for flag in option_flags(type(options)):
            if getattr(options, flag.key):
                has.give(flag.gives)
                has.remove(flag.removes, f"--{flag.name} leaves this run with no {{}}", flag.key)

    def check_options(self, options: Options, has: Provisions) -> None:
        """Refuse an option whose needs are not met, and set aside those with nothing to act on."""
        for flag in option_flags(type(options)):
            if flag.key in self.given and getattr(options, flag.key):
                has.require(f"--{flag.name}", flag.needs)
            if not has.meet(flag.acts_on, but_for_option=flag.key):
                self.set_aside(flag.key)

    def check_choice(self, choice: Choice, has: Provisions) -> None:
        has.require(choice.entry, choice.entry.needs)
        self.check_options(choice.options, has)
        if not has.meet(KINDS[choice.entry.kind].acts_on):
            self.set_aside(*(flag.key for flag in choice.entry.flags()))

    def choose_sampler(self, name: str | None, replicates: int) -> tuple[Choice, int] | None:
        if bool(name) != bool(replicates):
            raise QuantplugError("--sampler and --numReplicates go together. Give both.")
        asked = {"--sampler": (name, replicates)} if name else {}
        for entry in self.registry.of_kind("sampler"):
            if (flag := entry.plugin.count_flag) and (count := self._count(flag)):
                asked[f"--{flag}"] = entry.plugin.name, count
        if len(asked) > 1:
            raise QuantplugError(f"{' and '.join(asked)} both ask for replicates. Give one of them.")
        for chosen, count in asked.values():
            return self.choice(self.registry.find("sampler", chosen)), count
        return None

    def choice(self, entry: Entry, defaults: Mapping[str, Any] | None = None) -> Choice:
        self._idle_files.discard(entry.origin)
        return Choice(entry, self.validated(entry.plugin.options, defaults))

    def set_aside(self, *keys: str) -> None:
        """Mark options as having nothing to act on in this run."""
        self._unused |= self.given.keys() & set(keys)

    @contextmanager
    def watching_use(self) -> Iterator[Use]:
        """For a step whose outcome other runs share. They call `repeat_use` in its place."""
        use, unused, idle_files = Use(), set(self._unused), set(self._idle_files)
        yield use
        use.taken, use.set_aside, use.files = (
            unused - self._unused,
            self._unused - unused,
            idle_files - self._idle_files,
        )

    def repeat_use(self, use: Use) -> None:
        self._unused -= use.taken
        self._idle_files -= use.files
        self.set_aside(*use.set_aside)

    def report_unused(self) -> None:
        """Call once all plugins are chosen."""
        for notice in self.notices:
            log.info("%s", notice)
        unused = [f"--{self.flags[key].name}" for key, value in self.given.items() if key in self._unused and value]
        for path in sorted(self._idle_files):
            offered = " and ".join(
                str(entry).partition(" (")[0] for entry in self.registry.entries if entry.origin == path
            )
            log.warning(
                "%s was loaded, but the run does not use it. Select %s by its flag.", path, offered or "a plugin"
            )
        if unused:
            log.warning("No effect, as this run does not use what they set: %s.", ", ".join(unused))

    def as_given(self) -> dict[str, str | list[str]]:
        """By long flag, as salmon's cmd_info.json has them."""

        def spelled(value: Any) -> str | list[str]:
            words = [] if value is True else [str(item) for item in _as_list(value)]
            return words[0] if len(words) == 1 else words

        return {self.flags[key].name: spelled(value) for key, value in self.given.items() if value is not False}

    def _check_plugin_values(self, core: type[Options]) -> None:
        """Refuse now a value that every plugin with that option would refuse, whether it is used or not."""
        plugins = [entry.plugin for entry, _ in plugin_flag_groups(core, self.registry)]
        declared = [owner.options for plugin in plugins for owner in (plugin, getattr(plugin, "index", None)) if owner]
        for key in self.given:
            owners = [options for options in declared if key in options.model_fields]
            faults = [self._fault_in(options, key) for options in owners]
            if faults and all(faults):
                raise QuantplugError(faults[0])

    def _fault_in(self, options: Any, key: str) -> str | None:
        try:
            options(**{key: self.given[key]})
        except ValidationError as error:
            return next((self._explain(fault) for fault in error.errors() if fault["loc"][:1] == (key,)), None)
        return None

    def _takes_list(self, key: str, value: Any) -> bool:
        return self.flags[key].takes in (Takes.MANY, Takes.MANY_OR_NOTHING) and not isinstance(value, bool)

    def switched(self, kind: str) -> dict[str, str]:
        """The plugins that a flag selects, each with that flag."""
        names = {}
        for entry in self.registry.of_kind(kind):
            for flag in entry.plugin.switches:
                self._unused.discard(keyword(flag))
                if self._plain(flag, bool, "true or false"):
                    names[entry.plugin.name] = f"--{flag}"
            for key in entry.plugin.selected_by:
                if self.given.get(key, False) is not False:
                    names[entry.plugin.name] = f"--{self.flags[key].name}"
        return names

    def _count(self, flag: str) -> int:
        self._unused.discard(keyword(flag))
        return int(self._plain(flag, int, "a whole number from 0 to 1,000,000"))

    def _plain(self, flag: str, kind: type, wanted: str) -> Any:
        if (given := self.given.get(keyword(flag))) is None:
            return 0
        try:
            value: int = TypeAdapter(kind).validate_python(given)
            if 0 <= value <= 1_000_000:
                return value
        except ValidationError:
            pass
        raise QuantplugError(f"--{flag} is {quoted(given)}. It must be {wanted}.")

    def _explain(self, fault: Mapping[str, Any]) -> str:
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        if not fault["loc"]:
            return f"{message}."
        flag = self.flags[str(fault["loc"][0])]
        if fault["type"] == "missing":
            return f"--{flag.name} is missing. Give it: {flag.help}."
        return f"--{flag.name} is {quoted(fault['input'])}, but {message}."


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
