"""The lines of a GTF or GFF3, gathered under the identifiers that they name."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

from quantplug.reference.attributes import (
    GFF3_START,
    GTF_ATTRIBUTE,
    decode_value,
    number_in,
    parents_in,
    read_attributes,
    text_in,
)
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
PIECE_ROLES = ("exon", "part", "intron")
NOWHERE = "\n"  # text that no line has
MAX_POSITION = 1 << 60
FORWARD, REVERSE, NO_STRAND = 1, 2, 4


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
    is_stray: bool = False  # it is sound, but names no transcript, so a run can go on without it
    exon: Piece | None = None  # of a stray exon line


@dataclass(slots=True)
class Group:
    """The lines that belong to one transcript_id of GTF, or to one ID of GFF3."""

    identifier: str
    line: int
    gene: str = ""  # GTF's gene_id
    kind: str = ""  # the type of its own line, if it has one
    attributes: str = ""  # of its own line, or else of its first exon
    part_attributes: str = ""  # of its first CDS
    first_cds: tuple[int, int] | None = None  # its start and end
    spans: tuple[tuple[Piece, str], ...] = ()  # its own lines, with their attributes
    exons: bytearray = field(default_factory=bytearray)
    parts: bytearray = field(default_factory=bytearray)
    introns: bytes = b""
    low: int = MAX_POSITION  # with the next, the stretch that its exons span
    high: int = 0
    strands: int = 0  # a bit for each that its lines have
    is_nameless: bool = False  # its lines have only a gene_id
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
        self.gtf_genes: dict[str, Group] = {}  # those with a line of their own
        self.gff3: dict[str, Group] = {}
        self.kinds: dict[str, int] = {}  # the number of lines of each type
        self.unreadable = 0
        self.flaws: list[Flaw] = []  # of lines that may be exons, and belong to no known transcript
        self.last_line = 0, ""
        # Most lines are of the same transcript as the one before, and then their attributes need no parsing.
        self._recent: list[Group] = []
        self._recent_start, self._recent_parent = NOWHERE, ""
        self._read(lines)

    def _read(self, lines: Iterable[tuple[int, str]]) -> None:
        kinds = self.kinds
        roles: dict[str, Role] = {}
        for line, text in lines:
            columns = text.split("\t", 8)
            if len(columns) < 9 or text[0] in '#>" ' or " " in columns[0]:
                if text.lstrip('"').startswith(("##FASTA", ">")):
                    break
                columns = self._tidied(line, text, columns)
                if not columns:
                    continue
            self.last_line = line, text
            kind, attributes = columns[2], columns[8]
            if kind not in roles:
                roles[kind], kinds[kind] = role_of(kind), 0
            kinds[kind] += 1
            role = roles[kind]
            is_piece = role in PIECE_ROLES
            if is_piece and (
                self._recent_parent in attributes if self._recent_parent else attributes.startswith(self._recent_start)
            ):
                groups = self._recent
            else:
                groups = self._groups(line, text, role, columns)
            for group in groups:
                if role == "part" and kind == "CDS" and not group.part_attributes:
                    group.part_attributes = columns[8]
                    group.first_cds = _position(columns[3]) - 1, _position(columns[4])
                if role == "exon" or not (is_piece and group.exons) or (role == "part" and _juts_out(group, columns)):
                    self._add(group, line, role, columns)

    def _tidied(self, line: int, text: str, columns: list[str]) -> list[str]:
        """The columns without the quotes and blanks that spreadsheets and R leave; none if it is not a feature."""
        if text.lstrip('" ').startswith(("#", "track ", "browser ")):
            return []
        self.last_line = line, text
        tidy = [column.strip(' "') for column in columns[:8]]
        if len(tidy) == 8:
            return [*tidy, "".join(columns[8:]).strip()]
        self.unreadable += 1
        if len(tidy) < 4 or role_of(tidy[2]) in ("exon", "part", "transcript"):
            problem = f"{quoted(text)} does not have the nine tab-separated columns of GTF and GFF3"
            self.flaws.append(Flaw(line, "".join(text.split()[:1]), problem, text))
        return []

    def _groups(self, line: int, text: str, role: Role, columns: list[str]) -> list[Group]:
        if role == "evidence":
            return []
        if columns[8].startswith('"'):  # as a spreadsheet saves a cell
            columns[8] = columns[8][1:].removesuffix('"').replace('""', '"')
        if GFF3_START.match(columns[8]):
            groups = self._gff3_groups(line, role, columns)
        else:
            groups = self._gtf_groups(line, role, columns)
            if role not in (*PIECE_ROLES, "transcript"):  # it tells the transcript's gene, and nothing more
                for group in groups:
                    group.attributes = group.attributes or columns[8]
                return []
        if not groups and role in ("exon", "part"):
            stray = Group("", line)
            self._add(stray, line, role, columns)
            is_sound = not stray.flaws and columns[8].count('"') % 2 == 0
            exon = unpack(stray.exons)[0] if is_sound and stray.exons else None
            problem = f"the {columns[2]} has no transcript_id or Parent"
            self.flaws.append(Flaw(line, columns[0], problem, text, is_sound, exon))
        return groups

    def _add(self, group: Group, line: int, role: Role, columns: list[str]) -> None:
        name, _, kind, first, last, _, strand, _, attributes = columns
        try:
            start, end = int(first) - 1, int(last)
        except ValueError:
            start, end = _position(first) - 1, _position(last)
        if not 0 <= start < end < MAX_POSITION:
            problem = f"{quoted(first)} to {quoted(last)} is not a range of positions that count from 1"
            group.flaws += ((role, Flaw(line, name, problem)),)
            start = end = 0
        sequence = self.sequences.get(name)
        if sequence is None:
            sequence = self.sequences[name] = len(self.sequences)
        is_reverse = "-" in strand
        group.strands |= REVERSE if is_reverse else FORWARD if "+" in strand else NO_STRAND
        if role == "exon":
            if start < group.low:
                group.low = start
            if end > group.high:
                group.high = end
            number = number_in(attributes, "exon_number") or number_in(attributes, "part")
            group.exons += PIECE.pack(sequence, is_reverse, start, end, number, line)
        elif role == "part":
            number = number_in(attributes, "part") if kind == "CDS" else 0
            group.parts += PIECE.pack(sequence, is_reverse, start, end, number, line)
        elif role == "intron":
            group.introns += PIECE.pack(sequence, is_reverse, start, end, 0, line)
        else:
            if not group.spans:
                group.kind, group.attributes = kind, attributes
            group.spans += ((Piece(sequence, is_reverse, start, end, 0, line), attributes),)
        if not group.attributes:
            group.attributes = attributes

    def _gtf_groups(self, line: int, role: Role, columns: list[str]) -> list[Group]:
        attributes = columns[8]
        identifiers: dict[str, str] = {}
        start = NOWHERE
        for found in GTF_ATTRIBUTE.finditer(attributes):
            if found[1] in ("transcript_id", "gene_id"):
                identifiers.setdefault(found[1], found[2] or found[3] or "")
                if len(identifiers) == 2:
                    start = attributes[: found.end() + 1] if found.end() < len(attributes) else NOWHERE
                    break
        name, gene = identifiers.get("transcript_id", ""), identifiers.get("gene_id", "")
        if role == "gene":
            if gene and gene not in self.gtf_genes:
                self.gtf_genes[gene] = Group(name or gene, line, gene)
                self._add(self.gtf_genes[gene], line, role, columns)
            if not name or name == gene:
                return []
        is_nameless = not name
        if is_nameless:
            # NCBI gives no transcript_id to the CDS of a gene that has no mRNA, and files for counting genes give none.
            if role not in ("exon", "part") or not gene or attributes.count('"') % 2:
                return []
            name, start = gene, NOWHERE
        group = self.gtf.get(name) or self.gtf.setdefault(name, Group(name, line, is_nameless=is_nameless))
        if not group.gene:
            group.gene = gene
        elif gene and gene != group.gene:
            group = self.gtf.get((name, gene)) or self.gtf.setdefault((name, gene), Group(name, line, gene))
        self._recent, self._recent_start, self._recent_parent = [group], start, ""
        return self._recent

    def _gff3_groups(self, line: int, role: Role, columns: list[str]) -> list[Group]:
        """Those that the line is a piece of, or else the one that it defines."""
        kind, attributes = columns[2], columns[8]
        is_piece = role in PIECE_ROLES
        if is_piece and (names := parents_in(attributes)):
            self._recent = [self._gff3_group(name, line) for name in names]
            self._recent_parent = f";Parent={','.join(names)};"
            return self._recent
        if is_piece and kind != "CDS":
            names = [text_in(attributes, "transcript_id") or (text_in(attributes, "gene_id") if role == "exon" else "")]
        elif role != "other" and attributes.startswith("ID="):
            names = [decode_value(attributes[3:].partition(";")[0])]
        else:
            values = read_attributes(attributes)
            if values.get("Is_circular", "").lower() == "true" and columns[3] == "1" and columns[4].isdecimal():
                self.circular[self.sequences.setdefault(columns[0], len(self.sequences))] = int(columns[4][:18])
            names = [values.get("ID", "")]
            if not names[0] and (role == "transcript" or kind == "CDS"):
                names = [values.get("locus_tag") or values.get("Name") or values.get("transcript_id", "")]
        groups = [self._gff3_group(name, line) for name in names if name]
        if role == "transcript" and groups:  # its exons come next, as a rule
            self._recent, self._recent_parent = groups, f";Parent={names[0]};"
        return groups

    def _gff3_group(self, name: str, line: int) -> Group:
        return self.gff3.get(name) or self.gff3.setdefault(name, Group(name, line))


def _juts_out(group: Group, columns: list[str]) -> bool:
    """Whether a line reaches beyond the exons that have been read. Few do, and the rest need not be kept."""
    try:
        return int(columns[3]) <= group.low or int(columns[4]) > group.high
    except ValueError:
        return False


def _position(text: str) -> int:
    """R writes 100000 as 1e+05. Anything else that is not a whole number gives −1."""
    found = re.fullmatch(r"([0-9]{1,18})(?:e\+([01][0-9]))?", text.strip(' "'))
    return int(found[1] + "0" * int(found[2] or 0)) if found else -1
