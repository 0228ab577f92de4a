"""Zones, added hits and the table of coverage, against a twin that lists every base of every target."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from coverage_helpers import write_reference
from genome_helpers import Transcript, random_genes
from helpers import succeed
from quantplug.api import Fate, Hits, Orientation
from quantplug.reference.index import load_index
from quantplug_builtin.rna.constants import CELL, TAIL
from quantplug_builtin.rna.layout import layout_of
from quantplug_builtin.rna.placing import COLUMNS, SHARED, Rules, place_hits
from quantplug_builtin.rna.records import records_of
from quantplug_builtin.rna.zones import START_BINS, bins_of

MEAN_LENGTH = 200


class Target:
    def __init__(self, reference, number):
        exons = reference.exons
        rows = slice(*exons.offsets[number : number + 2])
        self.exons = list(zip(exons.starts[rows].tolist(), exons.ends[rows].tolist(), strict=True))
        self.chromosome, self.is_reverse = int(exons.chromosome[number]), int(exons.is_reverse[number])
        self.bases = Transcript("", "+-"[self.is_reverse], self.exons).positions
        self.gene, self.is_transcript = (
            reference.genes.of_transcript[number],
            number < reference.targets.transcript_count,
        )
        step = -1 if self.is_reverse else 1
        self.extended = {place: self.bases[0] + step * place for place in range(-2 * TAIL, 0)}
        self.extended |= dict(enumerate(self.bases))
        self.extended |= {len(self.bases) + at: self.bases[-1] + step * (at + 1) for at in range(2 * TAIL)}
        self.place_of = {position: place for place, position in self.extended.items()}

    def hit_of(self, chromosome, positions):
        """The start, if it has these bases in a row."""
        wanted = sorted(positions, reverse=bool(self.is_reverse))
        start = self.place_of.get(wanted[0], -1)
        return (
            start
            if chromosome == self.chromosome and start >= 0 and self.bases[start:][: len(wanted)] == wanted
            else None
        )


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("placing")
    transcripts = random_genes(np.random.default_rng(5), 4)
    chromosome, strand, exons = transcripts["g0.a"]
    transcripts["g0.short"] = Transcript(chromosome, strand, [(exons[0][0] + 30, exons[0][1]), *exons[1:3]])
    transcripts["same.a"] = Transcript(chromosome, strand, [exons[-1], (exons[-1][1] + 2000, exons[-1][1] + 2300)])
    transcripts["other.a"] = Transcript(chromosome, "+-"[strand == "+"], [(exons[1][0] - 100, exons[1][1] + 200)])
    write_reference(folder, transcripts)
    succeed("index", "--genome", folder / "genome.fa", "--gtf", folder / "genes.gtf", "-i", folder / "index")
    reference = load_index(folder / "index", 1).reference
    return reference, [Target(reference, number) for number in range(len(reference))]


def bin_of(offset, bins, target):
    """Borders lie on the grid and at the annotated end. The number is that of the borders that the edge is past."""
    phase, annotated = bins.phase[target], bins.annotated[target]
    inside = [-phase - bins.width * line for line in range(annotated)]
    outside = [bins.width * line - phase for line in range(1, 200)]
    return min(sum(offset > border for border in (*inside, 0, *outside)), bins.last[target])


def transcript_zone(hit, targets, bins):
    number, start, length, orientation = hit
    offsets = [-start, start + length - len(targets[number].bases)]
    if orientation >= Orientation.SF:
        unseen = 1 - orientation % 2
        usual = offsets[unseen] + max(MEAN_LENGTH - length, 0)
        offsets[unseen] = usual if offsets[unseen] > 0 else min(usual, 0)
    return bin_of(offsets[0], bins[0], number) + START_BINS * bin_of(offsets[1], bins[1], number)


def segment_of(target, low, high, targets):
    neighbours = [other for other in targets if other.chromosome == target.chromosome]
    edges = sorted({edge for other in neighbours for exon in other.exons for edge in exon})
    overlapped = {
        number: sum(other.is_transcript and any(a <= start < b for a, b in other.exons) for other in neighbours)
        for number, (start, end) in enumerate(pairwise(edge for edge in edges if edge >= target.exons[0][0]))
        if start < high and end > low
    }
    return max(overlapped, key=lambda number: (-overlapped[number], number))


def twin(hits, targets, bins):
    """One fragment's hits with their zones, and its cells. All its hits fit equally well."""
    placed, cells, firsts = {}, [], {}
    for hit in hits:
        target, (_, start, length, orientation) = targets[hit[0]], hit
        low, high = min(target.bases[start:][:length]), max(target.bases[start:][:length]) + 1
        if target.is_transcript:
            placed[hit] = transcript_zone(hit, targets, bins)
        elif high - low > length:
            continue  # it lies across a joint of two windows
        elif not any(not targets[other[0]].is_transcript for other in placed):
            placed[hit] = 2 * segment_of(target, low, high, targets) + (orientation + target.is_reverse) % 2
        firsts.setdefault(target.gene, hit)

    for gene, (source, start, length, orientation) in firsts.items():
        first, last = targets[source].bases[start], targets[source].bases[start + length - 1]
        for number, target in enumerate(targets):
            if target.gene != gene:
                continue
            if not target.is_transcript:
                if targets[source].is_transcript:
                    before = sum(len(other.bases) for other in targets[:number] if not other.is_transcript)
                    cells.append(((before + target.place_of[last]) // CELL, orientation % 2))
            elif (place := target.place_of.get(first)) is not None and target.extended.get(place + length - 1) == last:
                before, beyond = -place, place + length - len(target.bases)
                if max(before, beyond) > 0 and before <= bins[0].reach[number] and beyond <= bins[1].reach[number]:
                    hit = number, place, length, orientation
                    placed[hit] = transcript_zone(hit, targets, bins)
    return sorted((*hit, zone) for hit, zone in placed.items()), [
        cell * COLUMNS + (SHARED if len(cells) > 1 else strand) for cell, strand in cells
    ]


@pytest.mark.parametrize("paired", [True, False])
def test_placing_against_a_slow_twin(world, paired):
    (reference, targets), rng, fragments = world, np.random.default_rng(1), []
    for source in rng.choice(targets, 1500):
        length, is_reverse = int(rng.integers(40, 300)), int(rng.integers(2))
        start = int(rng.integers(-150, len(source.bases) + 150))
        positions = [source.extended[place] for place in range(start, start + length)]
        starts = [target.hit_of(source.chromosome, positions) for target in targets]
        orientations = [(0 if paired else Orientation.SF) + (is_reverse ^ target.is_reverse) for target in targets]
        fragments.append(
            [(at, start, length, orientations[at]) for at, start in enumerate(starts) if start is not None]
        )
    columns = np.array([hit for hits in fragments for hit in hits], np.int32).T.copy()
    fates = np.array([Fate.ASSIGNED if hits else Fate.NO_MATCH for hits in fragments], np.uint8)
    offsets = np.cumsum([0, *map(len, fragments)])
    hits = Hits(offsets, fates, *columns[:3], columns[3].astype(np.uint8), np.zeros(offsets[-1], np.float32))
    layout = layout_of(reference)
    records, bins = records_of(layout, reference.targets.transcript_count), bins_of(layout)
    out, zones, cells = place_hits(hits, records, Rules(paired, MEAN_LENGTH, True))

    found, expected_cells, seen = (
        list(zip(*(column.tolist() for column in (*out[2:6], zones)), strict=True)),
        [],
        Counter(),
    )
    for at, given in enumerate(fragments):
        expected, own_cells = twin(given, targets, bins)
        assert found[out.offsets[at] : out.offsets[at + 1]] == expected
        assert out.fate[at] == (Fate.DECOY if given and not expected else fates[at])
        expected_cells += own_cells
        kept = {hit[:4] for hit in expected}
        seen.update(added=bool(kept - set(given)), dropped=bool(set(given) - kept), shared=len(own_cells) > 1)
    assert cells.tolist() == expected_cells
    assert min(seen.values()) > 10
