"""Words to options, by salmon's rules: `--flag value`, `--flag=value`, `-p4`, lists, and unique prefixes.

argparse cannot do it: with flags named -1 and -2, it takes no negative number such as `--mp -4`.
"""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from quantplug.choices.flags import Flag, Takes
from quantplug.support.errors import QuantplugError, quoted


class Parser:
    def __init__(self, command: str, flags: Iterable[Flag], preferred: Sequence[set[str]] = ()) -> None:
        """A prefix of several flags means the only one of them in the first `preferred` set that has any."""
        self._command, self._preferred = command, preferred
        self._long: dict[str, Flag] = {}
        self._short: dict[str, Flag] = {}
        for flag in flags:  # the first to claim a spelling keeps it
            self._long.setdefault(flag.name, flag)
            if flag.short:
                self._short.setdefault(flag.short, flag)

    def parse(self, words: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
        """Values by keyword, and the words that belong to no flag."""
        given: dict[str, Any] = {}
        loose, rest = [], list(words)
        while rest:
            word = rest.pop(0)
            if not _is_flag(word):
                loose.append(word)
                continue
            flag, attached = self._long_flag(word) if word.startswith("--") else self._short_flag(word)
            if flag.takes is Takes.NOTHING and attached is not None:
                if word.startswith("--"):
                    raise QuantplugError(f"--{flag.name} takes no value. Give it alone.")
                rest.insert(0, f"-{attached}")  # as in -qd
                attached = None
            self._store(given, flag, self._values(flag, attached, rest))
        return given, loose

    def _short_flag(self, word: str) -> tuple[Flag, str | None]:
        """The flag, and the value that is attached to it."""
        lacks_a_dash = len(word) > 3 and word[1:].partition("=")[0] in self._long  # -gcBias is not -g cBias
        if word[1] not in self._short or lacks_a_dash:
            raise self._unknown(word)
        return self._short[word[1]], word[2:].removeprefix("=") or None

    def _long_flag(self, word: str) -> tuple[Flag, str | None]:
        name, equals, value = word[2:].partition("=")
        matches = {name} if name in self._long else {known for known in self._long if name and known.startswith(name)}
        matches = next((matches & names for names in self._preferred if matches & names), matches)
        if not matches:
            raise self._unknown(word)
        if len({self._long[match].key for match in matches}) > 1:
            raise QuantplugError(f"--{name} could be --{' or --'.join(sorted(matches))}. Spell it out.")
        return self._long[min(matches)], value if equals else None

    def _unknown(self, word: str) -> QuantplugError:
        if self._command == "index" and word.partition("=")[0] in ("-o", "--output"):
            return QuantplugError(f"index has no flag {quoted(word)}. Name the folder for the index with -i.")
        close = get_close_matches(word.lstrip("-").partition("=")[0], self._long, 1)
        hint = f"Did you mean --{close[0]}?" if close else f"See `quantplug {self._command} --help-all`."
        return QuantplugError(f"{self._command} has no flag {quoted(word)}. {hint}")

    @staticmethod
    def _values(flag: Flag, attached: str | None, rest: list[str]) -> Any:
        """Take the flag's values from the front of `rest`. A flag that stands alone has the value True."""
        values = [] if attached is None else [attached]
        if flag.takes in (Takes.MANY, Takes.MANY_OR_NOTHING):
            while rest and not _is_flag(rest[0]):
                values.append(rest.pop(0))
        elif flag.takes is not Takes.NOTHING and not values and rest:
            is_number = flag.takes is Takes.ONE and flag.value_name != "PATH" and re.fullmatch(r"-[\d.]\S*", rest[0])
            if is_number or not _is_flag(rest[0]):
                values.append(rest.pop(0))
        if "" in values and flag.value_name == "PATH":
            raise QuantplugError(f"--{flag.name} is empty, perhaps from an unset variable. Give it a path.")
        if values:
            return values if flag.takes in (Takes.MANY, Takes.MANY_OR_NOTHING) else values[0]
        if flag.takes in (Takes.ONE, Takes.MANY):
            raise QuantplugError(f"--{flag.name} has no value. Give it one: {flag.help}.")
        return True

    @staticmethod
    def _store(given: dict[str, Any], flag: Flag, value: Any) -> None:
        """A flag may be repeated to add to its list, or with the same value."""
        earlier = given.setdefault(flag.key, value)
        if isinstance(value, list) and isinstance(earlier, list) and earlier is not value:
            earlier += value
        elif earlier != value:
            raise QuantplugError(f"--{flag.name} is given twice, as {quoted(earlier)} and {quoted(value)}. Keep one.")


def _is_flag(word: str) -> bool:
    return word.startswith("-") and word != "-"
