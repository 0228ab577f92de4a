"""The lines of a GTF or GFF3, gathered under the identifiers that they name."""

import re
import struct
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from quantplug.reference.attributes import GFF3_START, GTF_ATTRIBUTE, parents_in, read_attributes
from quantplug.support.errors import quoted

# What a type of feature is to a transcript. A "part" is a CDS, UTR or codon: these stand in for absent exons.
Role = Literal["exon", "part", "intron", "transcript", "gene", "protein", "evidence", "other"]
_ROLES: list[tuple[Role, str]] = [
    ("exon", r"(pseudogenic_|noncoding_|coding_)?exon"),
    ("part", r"(pseudogenic_)?cds|(start|stop)_codon|((five|three)_prime_|[53]'?[-_]?)?utr[53]?"),
    ("intron", r"(.*_)?intron"),
    ("gene", r"(.*_)?(pseudo)?gene"),
    ("transcript", r"(?!.*binding|.*_by_|.*to_).*rna|(.*_)?transcript|.*_gene_segment|ribozyme"),
    ("protein", r"protein|polypeptide"),
    ("evidence", r"(.*_)?match(_part)?"),
]
_EXON_NUMBER = re.compile(r'exon_number[ =]"?([0-9]{1,9})')
_PART_NUMBER = re.compile(r'part(?<=[; ]part)[ =]"?([0-9]{1,9})')
MAX_POSITION = 1 << 60


class Piece(NamedTuple):
    """A stretch of the genome, as one line gives it."""

    sequence: int  # in `Features.sequences`
    is_reverse: int
    start: int  # from 0
    end: int
    number: int  # its exon_number or part; 0 if it has none
    line: int


PIECE = struct.Struct("6q")  # millions of pieces are kept packed, at a quarter of the memory of tuples


def unpack(pieces: bytes | bytearray) -> list[Piece]:
    return list(map(Piece._make, PIECE.iter_unpack(pieces)))


class Flaw(NamedTuple):
    """What is wrong with a line. It stops a run only if the run needs that line."""

    line: int
    sequence: str
    problem: str
    text: str = ""


@dataclass(slots=True)
class Group:
    """The lines that belong to one transcript_id of GTF, or to one ID of GFF3."""

    identifier: str
    line: int
    gene: str = ""  # GTF's gene_id
    kind: str = ""  # the type of its own line, if it has one
    attributes: str = ""  # of its own line, or else of its first exon
    part_attributes: str = ""  # of its first CDS
    spans: tuple[tuple[Piece, str], ...] = ()  # its own lines, with their attributes
    exons: bytearray = field(default_factory=bytearray)
    parts: bytearray = field(default_factory=bytearray)
    introns: bytes = b""
    flaws: tuple[tuple[Role, Flaw], ...] = ()


@lru_cache(maxsize=1024)
def role_of(kind: str) -> Role:
    return next((role for role, pattern in _ROLES if re.fullmatch(pattern, kind.strip().lower())), "other")


def is_annotation(lines: list[tuple[int, str]]) -> bool:
    """Whether the first lines of a file are those of a GTF or GFF3."""
    rows = ([cell.strip(' "') for cell in text.split("\t")] for _, text in lines)
    return any(len(row) >= 9 and row[3].isdigit() and row[4].isdigit() and len(row[6]) == 1 for row in rows)


class Features:
    """A whole file. Lines may come in any order, and each may be of either format."""

    def __init__(self, lines: Iterable[tuple[int, str]]) -> None:
        self.sequences: dict[str, int] = {}
        self.circular: dict[int, int] = {}  # the length of each sequence that is marked as circular
        self.gtf: dict[str | tuple[str, str], Group] = {}  # by transcript_id, with the gene_id if that is a second
        self.gtf_genes: set[str] = set()  # those with a line of their own
        self.gff3: dict[str, Group] = {}
        self.kinds: Counter[str] = Counter()  # the number of lines of each type
        self.flaws: list[Flaw] = []  # of lines that may be exons, and belong to no known transcript
        self.last_line = 0, ""
        self._recent_start = "\n"  # how the last GTF line's attributes began, up to the end of both identifiers
        self._recent: list[Group] = []
        for line, text in lines:
            if text[0] in '#>"' and text.lstrip('"').startswith(("#", ">")):
                if text.lstrip('"').startswith(("##FASTA", ">")):
                    break
            else:
                self._add(line, text)

    def _add(self, line: int, text: str) -> None:
        self.last_line = line, text
        columns = text.split("\t", 8)
        if len(columns) < 9 or text[0] in '" ' or columns[0][-1:] == " ":
            if text.lstrip('" ').startswith(("track ", "browser ", "#")):
                return
            columns = _tidied(columns)
            if len(columns) < 9:
                problem = f"{quoted(text)} does not have the nine tab-separated columns of GTF and GFF3"
                if len(columns) < 4 or role_of(columns[2]) in ("exon", "part", "transcript"):
                    self.flaws.append(Flaw(line, "".join(text.split()[:1]), problem, text))
                self.kinds["unreadable"] += 1
                return
        sequence, _, kind, first, last, _, strand, _, attributes = columns
        self.kinds[kind] += 1
        role = role_of(kind)
        if role == "evidence":
            return
        if attributes.startswith(self._recent_start):
            groups = self._recent
        else:
            if attributes.startswith('"'):  # as a spreadsheet saves a cell
                attributes = attributes[1:].removesuffix('"').replace('""', '"')
            if GFF3_START.match(attributes):
                groups = self._gff3_groups(line, role, kind, columns, attributes)
            else:
                groups = self._gtf_groups(line, role, attributes)
                if role == "gene":
                    return
            if not groups and role in ("exon", "part"):
                problem = f"the {kind} has no transcript_id or Parent"
                self.flaws.append(Flaw(line, sequence, problem, text))
        for group in groups:
            if role == "part":
                if not group.part_attributes and kind == "CDS":
                    group.part_attributes = attributes
                if group.exons:
                    continue
            elif role == "intron" and group.exons:
                continue
            try:
                start, end = int(first) - 1, int(last)
            except ValueError:
                start, end = _rounded_position(first) - 1, _rounded_position(last)
            if not 0 <= start < end < MAX_POSITION:
                problem = f"{quoted(first)} to {quoted(last)} is not a range of positions that count from 1"
                group.flaws += ((role, Flaw(line, sequence, problem)),)
                start = end = 0
            place = self.sequences.setdefault(sequence, len(self.sequences)), "-" in strand, start, end
            if role == "exon":
                number = _EXON_NUMBER.search(attributes) or _PART_NUMBER.search(attributes)
                group.exons += PIECE.pack(*place, int(number[1]) if number else 0, line)
            elif role == "part":
                number = _PART_NUMBER.search(attributes) if kind == "CDS" else None
                group.parts += PIECE.pack(*place, int(number[1]) if number else 0, line)
            elif role == "intron":
                group.introns += PIECE.pack(*place, 0, line)
            elif role == "transcript" or groups is not self._recent:
                if not group.spans:
                    group.kind, group.attributes = kind, attributes
                group.spans += ((Piece(*place, 0, line), attributes),)
            if not group.attributes:
                group.attributes = attributes

    def _gtf_groups(self, line: int, role: Role, attributes: str) -> list[Group]:
        identifiers: dict[str, str] = {}
        start = "\n"
        for found in GTF_ATTRIBUTE.finditer(attributes):
            if found[1] in ("transcript_id", "gene_id"):
                identifiers.setdefault(found[1], found[2] or found[3] or "")
                if len(identifiers) == 2:
                    start = attributes[: found.end() + 1] if found.end() < len(attributes) else "\n"
                    break
        name, gene = identifiers.get("transcript_id", ""), identifiers.get("gene_id", "")
        if role == "gene":
            if gene:
                self.gtf_genes.add(gene)
            if not name or name == gene:
                return []
        if not name:
            # NCBI gives no transcript_id to the CDS of a gene that has no mRNA. An exon needs one.
            if role != "part" or not gene or attributes.count('"') % 2:
                return []
            name, start = gene, "\n"
        group = self.gtf.get(name) or self.gtf.setdefault(name, Group(name, line))
        if not group.gene:
            group.gene = gene
        elif gene and gene != group.gene:
            group = self.gtf.get((name, gene)) or self.gtf.setdefault((name, gene), Group(name, line, gene))
        self._recent_start, self._recent = start, [group]
        return self._recent

    def _gff3_groups(self, line: int, role: Role, kind: str, columns: list[str], attributes: str) -> list[Group]:
        """Those that the line is a piece of, or else the one that it defines."""
        is_piece = role in ("exon", "part", "intron")
        if is_piece and (parents := parents_in(attributes)):
            names = parents
        elif is_piece and kind != "CDS":
            names = [read_attributes(attributes).get("transcript_id", "")]
        else:
            values = read_attributes(attributes)
            if values.get("Is_circular", "").lower() == "true" and columns[3] == "1" and columns[4].isdecimal():
                self.circular[self.sequences.setdefault(columns[0], len(self.sequences))] = int(columns[4][:18])
            names = [values.get("ID", "")]
            if not names[0] and (role == "transcript" or kind == "CDS"):
                names = [values.get("locus_tag") or values.get("Name") or values.get("transcript_id", "")]
        return [self.gff3.get(name) or self.gff3.setdefault(name, Group(name, line)) for name in names if name]


def _tidied(columns: list[str]) -> list[str]:
    """Without the quotes and blanks that a spreadsheet or R leaves around cells. The last column may be absent."""
    tidy = [column.strip(' "') for column in columns[:8]]
    return [*tidy, "".join(columns[8:]).strip()] if len(tidy) == 8 else tidy


def _rounded_position(text: str) -> int:
    """R writes 100000 as 1e+05. Anything else that is not a whole number gives −1."""
    found = re.fullmatch(r"([1-9])e\+([01][0-9])", text)
    return int(found[1] + "0" * int(found[2])) if found else -1
