"""GTF and GFF3: which gene each transcript belongs to, and where its exons lie."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from quantplug.contracts.annotation import Exons, Genes
from quantplug.reference.assignment import Duplicates, GeneMap, Labels, Twins, check_coverage, number_genes
from quantplug.reference.attributes import decode_value
from quantplug.reference.features import PIECE, Features, Flaw, Piece, is_annotation, role_of
from quantplug.reference.gene_models import GeneModels, Transcript
from quantplug.reference.labels import labelled_genes
from quantplug.reference.lookup import find_transcripts
from quantplug.reference.names import stem
from quantplug.reference.tables import Lines
from quantplug.support.arrays import offsets_of
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

# The start, end, score, strand and phase of a GTF, even if other marks than tabs divide them
_POSITIONS = re.compile(r'[\s,;"]+'.join([r"\d", r"\d+", r"[-\d.e]+", "[-+.?]", r"[.012](?!\w)"]))
_CUT_KEY = re.compile(r'\tgene_id "[^"]*";( [a-z_]+ ?)$')  # before the transcript_id


def read_annotation(path: Path) -> "Annotation":
    lines = Lines(path)
    first = lines.peek(50)
    if first and not is_annotation(first) and not any(_POSITIONS.search(text) or text[0] == ">" for _, text in first):
        raise QuantplugError(
            f"{path}: it is not a GTF or GFF3, which says where exons lie. If it is a table of transcripts and their "
            "genes, give it to `quantplug quant` as -g, with the transcripts' FASTA as -t or in the index."
        )
    return Annotation(lines)


class Annotation:
    """The transcripts of a GTF or GFF3. `names`, `genes` and `exons` have them in the order of their first exons.

    A transcript that is trans-spliced, crosses the origin of a circular sequence or has a flawed line is given
    no `Exons`, which cannot describe it.
    """

    def __init__(self, lines: Lines) -> None:
        self.path = lines.path
        features = Features(lines)
        models = GeneModels(features)
        self.flaws = features.flaws
        line, text = features.last_line
        self._last_flaw = next((flaw for flaw in self.flaws[-1:] if flaw.line == line), None)
        if lines.stops_within_line and (self._last_flaw or text.count('"') % 2 or _CUT_KEY.search(text)):
            raise self.refusal(Flaw(line, "", "the file stops in the middle of this line"))
        self.transcripts = models.transcripts
        self.chromosomes = list(features.sequences)
        self.circular = set(features.circular)
        self.has_exon_lines = any(role_of(kind) in ("exon", "part") for kind in features.kinds)
        self._others, self._symbols, self.gene_biotypes = models.others, models.symbols, models.biotypes
        if self.transcripts:
            log.info("%s: %s", self.path, _summary(features, models))
        elif not self._others:
            if self.flaws:
                raise self.refusal(self.flaws[0])
            raise QuantplugError(f"{self.path}: it has no exons, CDS or transcripts. Give a GTF or GFF3 of genes.")

    @cached_property
    def sequence_numbers(self) -> dict[str, int]:
        """By the name that a FASTA has for each of `chromosomes`."""
        return {spell(name): at for spell in (decode_value, str) for at, name in enumerate(self.chromosomes)}

    @cached_property
    def names(self) -> list[str]:
        return [transcript.name for transcript in self.transcripts]

    @cached_property
    def genes(self) -> Genes:
        genes = number_genes(self.names, [transcript.gene for transcript in self.transcripts])
        return labelled_genes(genes, self._labels(self.transcripts))

    @cached_property
    def exons(self) -> Exons:
        return self._exons(self.transcripts)

    def for_transcripts(self, names: Sequence[str], duplicates: Duplicates = ()) -> tuple[Genes, Exons]:
        """The genes and exons of a FASTA's transcripts, in its order."""
        genes, transcripts = self._find(names, duplicates, needs_genes=False)
        return labelled_genes(genes, self._labels(transcripts)), self._exons(transcripts)

    def gene_map(self, names: Sequence[str], duplicates: Duplicates = ()) -> GeneMap:
        genes, transcripts = self._find(names, duplicates, needs_genes=True)
        return replace(genes, labels=self._labels(transcripts))

    def refusal(self, flaw: Flaw) -> QuantplugError:
        return QuantplugError(
            f"{self.path}, line {flaw.line:,}: {flaw.problem}. Mend the line, or download the file again."
        )

    def _find(
        self, names: Sequence[str], duplicates: Duplicates, needs_genes: bool
    ) -> tuple[GeneMap, list[Transcript | None]]:
        twins = Twins(names, duplicates)
        found = find_transcripts(self.path, twins.names, self.transcripts + self._others)
        listed = [
            transcript.gene or ("" if needs_genes else name) if transcript else ""
            for name, transcript in zip(twins.names, found, strict=True)
        ]
        entries = twins.choose_entries(self.path, listed)
        genes = number_genes(names, [listed[at] for at in entries])
        if len(genes.unlisted):
            self._check_flaws([names[at] for at in genes.unlisted])
        check_coverage(self.path, names, genes, self.names)
        transcripts = [found[at] for at in entries]
        present = {transcript.gene for transcript in found if transcript}
        if torn := [one for one in transcripts if one and one.other_gene and one.other_gene not in present]:
            log.warning(
                "%s puts %s transcripts in two genes: %s is counted for %s, and not for %s. To choose, remove the "
                "other gene's lines.",
                self.path,
                f"{len(torn):,}",
                *map(quoted, (torn[0].name, torn[0].gene, torn[0].other_gene)),
            )
        return genes, transcripts

    def _check_flaws(self, missing: list[str]) -> None:
        """Refuse a flawed line that is why a transcript was not found: it has the name, or the file is cut there."""
        stems = set(map(stem, missing))
        for flaw in self.flaws:
            is_cut = flaw is self._last_flaw and flaw.text.count("\t") < 8
            if is_cut or not stems.isdisjoint(map(stem, re.split(r'[\s;=,"]+', flaw.text))):
                raise self.refusal(flaw)

    def _labels(self, transcripts: Sequence[Transcript | None]) -> list[Labels]:
        symbols, biotypes = {**self._symbols, "": ""}, {**self.gene_biotypes, "": ""}
        return [
            Labels(one.gene, symbols.get(one.gene, ""), biotypes.get(one.gene, ""), one.biotype) if one else Labels()
            for one in transcripts
        ]

    def _exons(self, transcripts: Sequence[Transcript | None]) -> Exons:
        known = transcripts if self.has_exon_lines else [None] * len(transcripts)
        packed = [one.exons if one and one.is_collinear and not one.flaw else b"" for one in known]
        sizes = np.array([len(exons) // PIECE.size for exons in packed], np.int64)
        offsets = offsets_of(sizes)
        pieces = np.frombuffer(b"".join(packed), [(name, np.int64) for name in Piece._fields])
        firsts = pieces[offsets[:-1][sizes > 0]]
        chromosome, is_reverse = np.full(len(sizes), -1, np.int32), np.zeros(len(sizes), np.uint8)
        chromosome[sizes > 0], is_reverse[sizes > 0] = firsts["sequence"], firsts["is_reverse"]
        starts, ends = pieces["start"].copy(), pieces["end"].copy()
        unstranded = np.array([bool(one and one.is_unstranded) for one in transcripts], np.uint8)
        exons = Exons(self.chromosomes, chromosome, is_reverse, offsets, starts, ends)
        return replace(exons, is_unstranded=unstranded) if unstranded.any() else exons


def _summary(features: Features, models: GeneModels) -> str:
    """One line on what was used, what was made of it, and what was left out."""
    unused = Counter(
        {kind: lines for kind, lines in features.kinds.items() if role_of(kind) in ("other", "evidence", "protein")}
    )
    unreadable = features.unreadable
    ownerless = sum(flaw.is_stray or flaw.text.count("\t") >= 7 for flaw in features.flaws)
    total = sum(features.kinds.values()) + unreadable
    used = total - unused.total() - models.left_out.total() - unreadable - ownerless
    genes = len({transcript.gene or transcript.name for transcript in models.transcripts})
    sentences = [f"{len(models.transcripts):,} transcripts of {genes:,} genes, from {used:,} of {total:,} features."]
    if models.without_exons:
        sentences.append(f"Transcripts without exon lines were made from: {_tally(models.without_exons)}.")
    if unstranded := sum(transcript.is_unstranded for transcript in models.transcripts):
        sentences.append(f"{unstranded:,} have no strand.")
    if models.renamed:
        sentences.append(
            f"{len(models.renamed):,} shared a name with another locus, and are renamed ({examples(models.renamed)})."
        )
    if flawed := [transcript.flaw.line for transcript in models.transcripts if transcript.flaw]:
        sentences.append(f"{len(flawed):,} have an exon with impossible positions (line {flawed[0]:,}).")
    place = f" (line {features.flaws[0].line:,})" if features.flaws else ""
    reasons = {
        f"{_tally(unused)} (not genes, transcripts or exons)": unused.total(),
        f"{_tally(models.left_out)} (without a transcript)": models.left_out.total(),
        f"{unreadable + ownerless:,} that are unreadable or name no transcript{place}": unreadable + ownerless,
    }
    if left_out := [reason for reason, lines in reasons.items() if lines]:
        sentences.append(f"Left out: {'; '.join(left_out)}.")
    return " ".join(sentences)


def _tally(kinds: Counter[str], most: int = 4) -> str:
    common = kinds.most_common(most)
    rest = kinds.total() - sum(number for _, number in common)
    return ", ".join([f"{number:,} {quoted(kind)}" for kind, number in common] + [f"{rest:,} others"] * (rest > 0))
