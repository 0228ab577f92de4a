"""Names of transcripts, as different files spell them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from quantplug.support.arrays import Int64s

_VERSION = re.compile(r"\.\d+(?=(_PAR_Y)?$)")
_VERSIONED_ACCESSION = re.compile(r"(ENS[A-Z]*|OTT[A-Z]+|[NX][MRP]_|[WY]P_)\d+\.\d+(_PAR_Y)?")
# What publishers put around an identifier. The one group that matches is the identifier.
_WRAPPED = re.compile(
    r"lcl\|.+?_(?:cds|[a-z_]*rna)_(.+)_\d+$"  # NCBI's cds_from_genomic and rna_from_genomic
    r"|(?:gi\|\d+\|)?(?:ref|gb|emb|dbj|lcl)\|([^|]+)"  # NCBI's older FASTA
    r"|[a-zA-Z]+\d+_(?:refGene|ncbiRefSeq[A-Za-z]*|knownGene|ensGene|wgEncode[A-Za-z0-9]+)_(.+)"  # UCSC's Table Browser
    r"|(?:[Tt]ranscript:|[Gg]ene:|Pseudogene:|CDS:|mRNA:|rna-|gene-|cds-)([^|]+)"  # GFF3's IDs
)
ENOUGH_NAMES = 20  # among this many, a numbering of isoforms or genes would show


def decode_text(text: bytes) -> str:
    """UTF-8, or failing that the Western Windows code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def bare_name(name: str) -> str:
    """A name without GENCODE's further fields."""
    return name.partition("|")[0] or name


def _unwrapped(name: str) -> str:
    found = _WRAPPED.match(name)
    return found[found.lastindex or 0] if found else bare_name(name)


def _unversioned(name: str) -> str:
    return _VERSION.sub("", _unwrapped(name))


def stem(name: str) -> str:
    """What all spellings of a name have in common, and other names may have too."""
    return _unwrapped(name).partition(".")[0]


class Matches(NamedTuple):
    places: Int64s  # for each name, its place among the known ones, or −1
    by_dropping_versions: int


def match_names(names: Sequence[str], known: Sequence[str], *, ignore_versions: bool = False) -> Matches:
    """Find each name among `known`: as it is, else up to the first |, else perhaps by its bare identifier.

    A looser spelling is used only for names that are still unmatched, and only where it is unambiguous.
    """
    places = np.full(len(names), -1, np.int64)

    def match(spell_name: Callable[[str], str], spell_known: Callable[[str], str]) -> int:
        missing = np.flatnonzero(places < 0).tolist()
        if not missing:
            return 0
        taken = set(places.tolist())
        free = _unambiguous({at: spell_known(name) for at, name in enumerate(known) if at not in taken})
        wanted = _unambiguous({at: spell_name(names[at]) for at in missing})
        for spelling in wanted.keys() & free.keys():
            places[wanted[spelling]] = free[spelling]
        return len(missing) - int((places < 0).sum())

    match(str, str)
    match(bare_name, bare_name)
    if not ignore_versions:
        return Matches(places, 0)
    match(_unwrapped, _unwrapped)
    by_version = match(_unversioned, _unwrapped) + match(_unwrapped, _unversioned)  # only one file has versions
    if (places < 0).any():
        spell = _version_dropper(names, known, places)
        by_version += match(spell, spell)
    return Matches(places, by_version)


def _version_dropper(names: Sequence[str], known: Sequence[str], places: Int64s) -> Callable[[str], str]:
    """For names that differ in their last number: ENST1.4 is ENST1.7, but the worm's Z9.4 is not Z9.7.

    The number is a version in the accessions of Ensembl and RefSeq. Elsewhere it is one only if no two known
    names share a stem, and there are names enough to show that.
    """
    others = [name for name in map(_unwrapped, known) if "." in name and not _VERSIONED_ACCESSION.fullmatch(name)]
    stems = set(map(stem, others))
    own_stems = Counter(map(stem, names))
    differing = sum(stem(names[at]) in stems for at in np.flatnonzero(places < 0).tolist())
    is_shown = len(stems) == len(others) and (len(others) >= ENOUGH_NAMES or differing > 1 or (places < 0).all())

    def spell(name: str) -> str:
        is_version = _VERSIONED_ACCESSION.fullmatch(_unwrapped(name)) or (is_shown and own_stems[stem(name)] == 1)
        return _unversioned(name) if is_version else _unwrapped(name)

    return spell


def _unambiguous(spellings: dict[int, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for at, spelling in spellings.items():
        places[spelling] = -1 if spelling in places else at
    return {spelling: at for spelling, at in places.items() if at >= 0}


def without_blanks(name: str) -> str:
    """For SAM. A name from an annotation may have blanks, and each becomes %20."""
    return re.sub(r"\s", lambda blank: quote(blank[0]), name)
