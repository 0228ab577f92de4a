"""Names of transcripts, as different files spell them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from quantplug.support.arrays import Int64s

_VERSION = re.compile(r"\.\d+(?=(_PAR_Y)?$)")
_GFF_KIND = re.compile(r"^(transcript:|rna-)")


def decode_text(text: bytes) -> str:
    """UTF-8, or failing that the Western Windows code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def bare_name(name: str) -> str:
    """A name without GENCODE's further fields."""
    return name.partition("|")[0] or name


def _unversioned(name: str) -> str:
    return _VERSION.sub("", _GFF_KIND.sub("", bare_name(name)))


class Matches(NamedTuple):
    places: Int64s  # for each name, its place among the known ones, or −1
    by_dropping_versions: int


def match_names(names: Sequence[str], known: Sequence[str], *, ignore_versions: bool = False) -> Matches:
    """Find each name among `known`: as it is, else up to the first |, else perhaps without its version.

    A looser spelling is used only for names that are still unmatched, and only where it is unambiguous.
    """
    places = np.full(len(names), -1, np.int64)
    spellings: list[Callable[[str], str]] = [str, bare_name, _unversioned]
    found = 0
    for spell in spellings[: 3 if ignore_versions else 2]:
        missing = np.flatnonzero(places < 0).tolist()
        found = 0
        if not missing:
            break
        taken = set(places.tolist())
        free = _unambiguous({at: spell(name) for at, name in enumerate(known) if at not in taken})
        for spelling, at in _unambiguous({at: spell(names[at]) for at in missing}).items():
            if spelling in free:
                places[at] = free[spelling]
                found += 1
    return Matches(places, found if ignore_versions else 0)


def _unambiguous(spellings: dict[int, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for at, spelling in spellings.items():
        places[spelling] = -1 if spelling in places else at
    return {spelling: at for spelling, at in places.items() if at >= 0}
