"""Lines that the format ties to no transcript: genes with nothing under them, and exons with nothing above them."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from quantplug.reference.attributes import text_in
from quantplug.reference.features import PIECE, Features, Flaw, Group, Piece, role_of

LONGEST_BARE_GENE = 100_000  # a longer one is a region, such as an immunoglobulin locus


class Occupied:
    """The stretches of each strand that transcripts span."""

    def __init__(self, transcripts: Iterable[bytes]) -> None:
        """Each transcript is given as its packed exons."""
        spans = defaultdict(list)
        for exons in transcripts:
            sequence, is_reverse, start, *_ = PIECE.unpack_from(exons)
            spans[sequence, is_reverse].append((start, PIECE.unpack_from(exons, -PIECE.size)[3]))
        self._starts, self._reaches = {}, {}
        for strand, pairs in spans.items():
            self._starts[strand], ends = np.array(sorted(pairs)).T.copy()
            self._reaches[strand] = np.maximum.accumulate(ends)

    def has_sequence(self, sequence: int) -> bool:
        return (sequence, 0) in self._starts or (sequence, 1) in self._starts

    def overlaps(self, piece: Piece, either_strand: bool = False) -> bool:
        for is_reverse in (0, 1) if either_strand else (piece.is_reverse,):
            strand = piece.sequence, is_reverse
            before = np.searchsorted(self._starts.get(strand, ()), piece.end)
            if before and self._reaches[strand][before - 1] > piece.start:
                return True
        return False


def may_be_transcribed(gene: Group) -> bool:
    """Whether a gene's line can stand for a transcript. Publishers leave pseudogenes bare on purpose."""
    biotype = text_in(gene.attributes, "gene_biotype", "gene_type", "biotype")
    is_pseudogene = "pseudo" in gene.kind + biotype or text_in(gene.attributes, "pseudo") == "true"
    sizes = [span.end - span.start for span, _ in gene.spans]
    return not is_pseudogene and len(sizes) == 1 and 0 < sizes[0] <= LONGEST_BARE_GENE


def adopt_exons(features: Features) -> None:
    """Give an RNA without exon lines the stray ones within it, if they reach both its ends and fit no other RNA."""
    strays = defaultdict(list)
    for flaw in features.flaws:
        if flaw.exon:
            strays[flaw.exon[:2]].append((flaw.exon.start, flaw.exon, flaw))
    if not strays:
        return
    for on_strand in strays.values():
        on_strand.sort()
    claims: list[tuple[Group, list[tuple[int, Piece, Flaw]]]] = []
    for group in (*features.gff3.values(), *features.gtf.values()):
        if len(group.spans) == 1 and not group.exons and role_of(group.kind) == "transcript":
            span = group.spans[0][0]
            near = strays.get(span[:2], [])
            claims.append((group, near[bisect_left(near, (span.start,)) : bisect_left(near, (span.end,))]))
    claimants = Counter(flaw.line for _, within in claims for _, _, flaw in within)
    adopted = set()
    for group, within in claims:
        span, lines = group.spans[0][0], [flaw.line for _, _, flaw in within]
        is_whole = within and (within[0][0], max(exon.end for _, exon, _ in within)) == (span.start, span.end)
        if is_whole and all(claimants[line] == 1 for line in lines):
            group.exons += b"".join(PIECE.pack(*exon) for _, exon, _ in within)
            adopted.update(lines)
    features.flaws[:] = [flaw for flaw in features.flaws if flaw.line not in adopted]


def lone_transcripts(features: Features, occupied: Occupied) -> list[Group]:
    """Stray exons that lie apart from all transcripts, by the gene that they name.

    An ID will do for the name only on a sequence that has nothing else, as a transgene's has not.
    """
    on_sequence = Counter(flaw.sequence for flaw in features.flaws)
    named = defaultdict(list)
    for flaw in features.flaws:
        if exon := flaw.exon:
            attributes = flaw.text.split("\t", 8)[-1]
            is_alone = on_sequence[flaw.sequence] == 1 and not occupied.has_sequence(exon.sequence)
            if name := text_in(attributes, "locus_tag", "gene", "gene_name", *(("ID", "Name") if is_alone else ())):
                named[name].append((exon, attributes))
    groups = []
    used: set[int] = set()
    for name, lines in named.items():
        first, attributes = lines[0]
        if not any(occupied.overlaps(exon) for exon, _ in lines):
            exons = bytearray(b"".join(PIECE.pack(*exon) for exon, _ in lines))
            groups.append(Group(name, first.line, gene=name, attributes=attributes, exons=exons))
            used.update(exon.line for exon, _ in lines)
    features.flaws[:] = [flaw for flaw in features.flaws if flaw.line not in used]
    return groups
