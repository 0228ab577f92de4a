"""GTF and GFF3: which gene each transcript belongs to, and where its exons lie."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from quantplug.support.errors import QuantplugError, quoted

_GTF_TAG = {
    tag: re.compile(rf'(?:^|[;\s]){tag}\s+(?:""(?=\s*(?:;|$))|"+([^"]*)"|([^\s;"]+))')
    for tag in ("transcript_id", "gene_id")
}
_GFF_START = re.compile(r"\s*[^\s=;\"]+=")


class Feature(NamedTuple):
    line: int
    sequence: str
    kind: str
    start: int  # from 0
    end: int
    strand: str
    transcript: str
    gene: str  # empty if the line does not say


def is_annotation(lines: list[tuple[int, str]]) -> bool:
    """Whether the first lines of a file are those of a GTF or GFF3."""
    fields = (text.split("\t") for _, text in lines)
    return any(len(row) >= 9 and row[3].isdigit() and row[4].isdigit() and len(row[6]) == 1 for row in fields)


def read_features(path: Path, lines: Iterable[tuple[int, str]]) -> Iterator[Feature]:
    """Every line that speaks of a transcript, once for each transcript that it names."""
    hierarchy = _Hierarchy()
    for number, text in lines:
        if text.startswith("##FASTA"):
            break
        if text.lstrip('"').startswith(("#", "track ", "browser ")):
            continue
        fields = text.split("\t")
        if len(fields) < 8 or not all(re.fullmatch(r"[0-9]{1,18}", field) for field in fields[3:5]):
            raise QuantplugError(
                f"{path}, line {number:,}: {quoted(text)} does not have the nine tab-separated columns of "
                "GTF and GFF3, with positions in the fourth and fifth. Mend the line, or download the file again."
            )
        tags = "\t".join(fields[8:])
        feature = Feature(number, fields[0], fields[2], int(fields[3]) - 1, int(fields[4]), fields[6], "", "")
        if _GFF_START.match(tags):
            hierarchy.add(feature, tags)
        elif transcript := _gtf_tag("transcript_id", tags):
            yield feature._replace(transcript=transcript, gene=_gtf_tag("gene_id", tags))
        elif fields[2] == "exon" or tags.count('"') % 2:
            raise QuantplugError(
                f"{path}, line {number:,}: it has no transcript_id. Mend the line, or download the file again."
            )
    yield from hierarchy.features()


def _gtf_tag(tag: str, tags: str) -> str:
    found = _GTF_TAG[tag].search(tags)
    return (found[1] or found[2] or "") if found else ""


class _Hierarchy:
    """GFF3 links exons to transcripts and those to genes by ID and Parent, in any order."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[Feature, str, str, str]] = {}  # with transcript_id, gene_id and Parent
        self._exons: list[tuple[Feature, str]] = []

    def add(self, feature: Feature, text: str) -> None:
        tags = dict(tag.strip().partition("=")[::2] for tag in text.split(";"))
        parents = [unquote(parent) for parent in tags.get("Parent", "").split(",") if parent]
        if feature.kind == "exon":
            self._exons += [(feature, parent) for parent in parents]
        elif "ID" in tags and not feature.kind.endswith(("CDS", "UTR", "codon")):
            name, gene = (
                unquote(tags.get("transcript_id", "")),
                unquote(tags.get("gene_id") or tags.get("geneID", "")),
            )
            self._parents[unquote(tags["ID"])] = feature, name, gene, parents[0] if parents else ""

    def features(self) -> Iterator[Feature]:
        with_exons = {parent for _, parent in self._exons}
        for key, (feature, name, gene, parent) in self._parents.items():
            if name or parent or key in with_exons:
                yield feature._replace(transcript=self._name(key), gene=gene or self._gene(parent or key))
        for feature, parent in self._exons:
            yield feature._replace(transcript=self._name(parent))

    def _name(self, key: str) -> str:
        """The transcript_id, which FASTA files use, unless the ID has more to it, such as _PAR_Y."""
        name = self._parents[key][1] if key in self._parents else ""
        return name if name and not key.startswith(name) else key

    def _gene(self, key: str) -> str:
        return self._parents[key][2] or key if key in self._parents else key
