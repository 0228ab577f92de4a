"""Each part of the term against a slow and obvious twin, on the layout of a small index."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from molecules import Sample, transcript
from quantplug.api import kernel
from quantplug.reference.index import load_index
from quantplug_builtin.rna import chain, ends
from quantplug_builtin.rna.constants import (
    ALONG_ISOFORM,
    CELL,
    END_LEVELS,
    INTO_NEIGHBOUR,
    LEAST_SILENT,
    NO_UNEVENNESS,
    SPREAD_SHARE,
    TAIL,
)
from quantplug_builtin.rna.dna import Dna, measure_dna
from quantplug_builtin.rna.entries import Census
from quantplug_builtin.rna.layout import CHROMOSOME_BITS, chains_of, layout_of
from quantplug_builtin.rna.lengths import lengths_of
from quantplug_builtin.rna.limits import NO_LIMIT, limits_of
from quantplug_builtin.rna.nascent import Nascent
from quantplug_builtin.rna.sites import places_of_segments
from quantplug_builtin.rna.unevenness import Reads, pieces_of, variance_of
from quantplug_builtin.rna.zones import bins_of

ORIGIN = 1 << CHROMOSOME_BITS  # of the first chromosome
CHANCES = {60: 0.2, 150: 0.5, 333: 0.3}  # of fragment lengths
LENGTHS = lengths_of(np.bincount(list(CHANCES), list(CHANCES.values()), 400))
TRANSCRIPTS = {
    # Isoforms that differ by an end, by an end in an intron, and by an exon.
    "a.main": transcript((2000, 2300), (4000, 4200), (4500, 5500)),
    "a.long": transcript((2000, 2300), (4000, 4200), (4500, 5800)),
    "a.cut": transcript((2000, 2300), (4000, 4450)),
    "a.part": transcript((2000, 2300), (4000, 4060)),
    "a.skipping": transcript((2000, 2300), (4500, 5500)),
    # Neighbours: apart on one strand, overlapping on one strand, and tail to tail.
    "b.1": transcript((10_000, 10_800)),
    "c.1": transcript((11_100, 11_900)),
    "d.1": transcript((11_850, 12_700)),
    "e.1": transcript((13_200, 13_700), (14_000, 14_030), (16_000, 16_400), strand="-"),
    # One whose last exon lies in a long exon of another isoform, and a gene in its intron.
    "f.inner": transcript((22_000, 22_600), (25_000, 25_300), strand="-"),
    "f.outer": transcript((20_000, 20_300), (21_000, 22_600), (25_000, 25_300), strand="-"),
    "g.1": transcript((22_900, 23_300)),
}


def world_of(folder, transcripts):
    reference = load_index(Sample(folder, transcripts).indexed()[1], 1).reference
    number = {name: at for at, name in enumerate(reference.names[: len(transcripts)])}
    return SimpleNamespace(reference=reference, layout=layout_of(reference), number=number)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return world_of(tmp_path_factory.mktemp("twins"), TRANSCRIPTS)


def exons_of(world, target):
    exons = world.reference.exons
    rows = slice(*exons.offsets[target : target + 2])
    return list(zip(exons.starts[rows].tolist(), exons.ends[rows].tolist(), strict=True))


def segments_of(layout, positions):
    return np.searchsorted(layout.segments.edges, ORIGIN + np.asarray(positions), "right") - 1


def limits(world, is_start, is_stranded):
    layout, exons = world.layout, world.reference.exons
    chains = chains_of(exons, 1 - exons.is_reverse) if is_start else layout.exons
    return limits_of(layout, chains, np.arange(len(layout.unspliced)), is_start, is_stranded)


def test_the_places_of_segments_against_every_fragment(world):
    layout, isoforms = world.layout, np.zeros(30_000, int)
    for one in TRANSCRIPTS.values():
        isoforms[one.positions] += 1
    windows = [window for target in layout.unspliced for window in exons_of(world, target)]
    expected = np.zeros(len(layout.segments.edges))
    for length, chance in CHANCES.items():
        for start in {start for low, high in windows for start in range(low, high - length + 1)}:
            last_of_the_fewest = start + length - 1 - np.argmin(isoforms[start : start + length][::-1])
            expected[segments_of(layout, last_of_the_fewest)] += chance
    assert places_of_segments(layout, LENGTHS) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "is_start", "stranded", "unstranded"),
    [
        ("b.1", False, 300 + INTO_NEIGHBOUR, 300 + INTO_NEIGHBOUR),
        ("c.1", True, 300 + INTO_NEIGHBOUR, 300 + INTO_NEIGHBOUR),
        ("c.1", False, INTO_NEIGHBOUR - 50, INTO_NEIGHBOUR - 50),
        ("d.1", True, INTO_NEIGHBOUR - 50, INTO_NEIGHBOUR - 50),
        ("d.1", False, TAIL, 500 + INTO_NEIGHBOUR),
        ("e.1", False, TAIL, 500 + INTO_NEIGHBOUR),
        ("g.1", True, TAIL, 300 + INTO_NEIGHBOUR),
        ("a.long", False, TAIL, TAIL),
        ("a.main", False, 150, 150),  # half way to a.long
        ("a.part", False, 195, 195),  # half way to a.cut
        ("f.inner", False, ALONG_ISOFORM, ALONG_ISOFORM),
    ],
)
def test_how_far_an_end_may_move_outward(world, name, is_start, stranded, unstranded):
    found = [limits(world, is_start, is_stranded).outward[world.number[name]] for is_stranded in (True, False)]
    assert found == [stranded, unstranded]


@pytest.mark.parametrize(
    ("name", "inward", "shared", "partner", "rest", "exon_size"),
    [
        ("a.main", NO_LIMIT, 300, "a.long", 300, 1000),
        ("a.long", 150, 0, "a.long", 0, 1300),
        ("a.cut", 125, 0, "a.cut", 0, 450),  # half way to where a.main splices
        ("a.skipping", NO_LIMIT, 300, "a.long", 300, 1000),
        ("f.inner", NO_LIMIT, 1000, "f.outer", 1300, 600),
        ("b.1", NO_LIMIT, 0, "b.1", 0, NO_LIMIT),
    ],
)
def test_what_other_isoforms_mean_for_an_end(world, name, inward, shared, partner, rest, exon_size):
    found = {field: values[world.number[name]] for field, values in limits(world, False, True)._asdict().items()}
    assert (found["inward"], found["shared"], found["exon_size"]) == (inward, shared, exon_size)
    assert (found["partner"], found["partner_rest"]) == (world.number[partner], rest)


@kernel
def _emit(side, moments, prior, transcript, density, unevenness, scratch):
    ends._emit(side, moments, prior, transcript, density, unevenness, scratch)


@pytest.mark.parametrize(("share", "unevenness"), [(1.0, 4.0), (1.0, 80.0), (0.3, 4.0), (0.02, 80.0)])
def test_the_emissions_of_an_end_are_negative_binomial(world, share, unevenness):
    """In each bin, the transcript would have `share` of the fragments at level 1, and others have the rest."""
    layout, rng, target, density = world.layout, np.random.default_rng(1), world.number["a.long"], 0.2
    side = ends.new_side(layout, bins_of(layout)[1], limits(world, False, True), np.array([target]), False)
    count, prior = side.last[target] - side.first[target], ends.annotated_survival(side).chain
    fragments = rng.integers(0 if share == 1 else 1, 12 / share, count) * (rng.random(count) < (0.5 + (share < 1)))
    scratch, moments = chain.new_scratch(len(END_LEVELS)), ends.Moments(*np.zeros((2, side.slot_count), np.float32))
    exposures = scratch.exposures[1 : count + 1] = rng.choice([13.0, 40.0], count)
    slots = side.slots[target] + side.first[target] + 1 + np.arange(count)
    moments.first[slots], moments.second[slots] = fragments * share, fragments * share**2
    _emit(side, moments, prior, target, density, unevenness, scratch)

    own, shape = density * exposures[:, None], side.bins.width / unevenness
    means = own * END_LEVELS + own * (1 - share) / share
    logs = stats.nbinom.logpmf(fragments[:, None], shape, shape / (shape + means))
    expected = (logs - logs.max(axis=1, keepdims=True)).clip(ends.LEAST_LOG_RATIO)
    assert np.log(scratch.emissions[1 : count + 1]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("read", "forward_share"), [(0, 0.5), (50, 0), (50, 0.5), (50, 1)])
@pytest.mark.parametrize("name", ["a.main", "b.1", "e.1"])
def test_the_pieces_of_a_transcript_against_every_fragment(world, name, read, forward_share):
    layout, target, one = world.layout, world.number[name], TRANSCRIPTS[name]
    locus, positions = layout.locus[target], one.positions
    on_windows = transcript(*exons_of(world, layout.unspliced[locus]), strand=one.strand).positions
    cell_of = {position: (layout.window_offsets[locus] + at) // CELL for at, position in enumerate(on_windows)}
    places, unspliced = np.zeros((2, max(cell_of.values()) + 1))
    for length, chance in CHANCES.items():
        for start in range(len(positions) - length + 1):
            places[cell_of[positions[start + length - 1]]] += chance * (1 - forward_share if read else 1)
            places[cell_of[positions[start + read - 1]]] += chance * (forward_share if read else 0)
    for length, chance in ({read: 1} if read else CHANCES).items():
        for first, last in zip(positions, positions[length - 1 :], strict=False):
            unspliced[cell_of[last]] += chance * (abs(last - first) == length - 1)

    room = np.full(len(layout.row), 250)
    pieces = pieces_of(layout, np.array([target]), room, Reads(LENGTHS, read, forward_share))
    inside = ~pieces.is_outside
    assert np.bincount(pieces.cell, pieces.places * inside, len(places)) == pytest.approx(places, abs=0.01)
    assert np.bincount(pieces.cell, pieces.unspliced_places, len(places)) == pytest.approx(unspliced, abs=0.01)
    assert pieces.places[~inside].sum() == pytest.approx(250)


@pytest.mark.parametrize("variance", [0, 0.05, 0.1, 0.3])
def test_the_variance_of_known_gamma_noise(variance):
    rng = np.random.default_rng(1)
    expected = rng.uniform(10, 300, 20_000)
    observed = rng.poisson(expected * (rng.gamma(1 / variance, variance, len(expected)) if variance else 1))
    assert variance_of(observed, expected) == pytest.approx(max(variance - NO_UNEVENNESS, 0), rel=0.1)


def shapes_at(one, position):
    """The densities of the three kinds of nascent molecule."""
    if one.strand == "-":
        return shapes_at(transcript(*((-end, -start) for start, end in one.exons[::-1])), -position)
    start, end = one.exons[0][0], one.exons[-1][1]
    if not start <= position < end:
        return np.zeros(3)
    next_start = next(low for low, high in one.exons if position < high)
    return np.array([max(next_start - position, 0), end - position, end - start]) / (end - start)


def test_the_shapes_of_nascent_rna_against_every_isoform(world):
    layout, rng = world.layout, np.random.default_rng(1)
    loci, places, rates = np.arange(len(layout.unspliced)), places_of_segments(layout, LENGTHS), rng.random(99)
    nascent = Nascent(layout, loci, np.zeros_like(loci), places, 0.0)
    nascent.update(np.ones(2 * len(places)), rates[: len(layout.row)])
    pieces = nascent._pieces
    for locus in loci:
        members = {name: at for name, at in world.number.items() if layout.locus[at] == locus}
        spliced = {name: rates[at] for name, at in members.items() if len(TRANSCRIPTS[name].exons) > 1}
        for piece in range(pieces.offsets[locus], pieces.offsets[locus + 1] - 1):
            middle, expected = abs(pieces.starts[piece : piece + 2].mean()) - ORIGIN, np.zeros(3)
            for name, rate in spliced.items():
                share = (rate / sum(spliced.values()) + SPREAD_SHARE / len(spliced)) / (1 + SPREAD_SHARE)
                expected += share * shapes_at(TRANSCRIPTS[name], middle)
            mature = sum(rates[at] for name, at in members.items() if int(middle) in TRANSCRIPTS[name].positions)
            assert pieces.shapes[piece] == pytest.approx(expected, abs=1e-3)
            assert pieces.mature[piece] == pytest.approx(mature)
    assert nascent.measured_loci == 3


@pytest.mark.parametrize("mixture", [(0.8, 0.1, 0.1), (0.1, 0.8, 0.1), (0.1, 0.1, 0.8)])
def test_known_levels_of_nascent_rna_are_carried_from_introns_to_exons(tmp_path, mixture):
    exons, rng = [(0, 300), (3000, 3200), (3900, 4100), (8000, 8400)], np.random.default_rng(1)
    genes = [transcript(*exons, at=2000 + 12_000 * gene, strand="+-"[gene % 2]) for gene in range(30)]
    layout = world_of(tmp_path, {f"g{gene}.1": one for gene, one in enumerate(genes)}).layout
    places, edges, levels = places_of_segments(layout, LENGTHS), layout.segments.edges, rng.lognormal(0, 0.5, 30)
    truth = np.zeros(2 * len(places))
    for segment, middle in enumerate((edges[1:] + edges[:-1]) / 2 - ORIGIN):
        gene = int(middle // 12_000) % len(genes)
        truth[2 * segment] = levels[gene] * shapes_at(genes[gene], middle) @ mixture
    background = rng.poisson(truth * np.repeat(places, 2)).astype(float)

    nascent = Nascent(layout, np.arange(30), np.zeros(30, np.int64), places, 0.0)
    for _ in range(40):
        nascent.update(background, np.full(len(layout.row), 10.0))
    assert nascent.mixture == pytest.approx(mixture, abs=0.05)
    assert nascent.levels[layout.locus[:30]] == pytest.approx(levels, rel=0.2, abs=0.1)
    in_exons = 2 * np.flatnonzero(layout.segments.isoforms)
    assert nascent.densities(background)[in_exons].sum() == pytest.approx(truth[in_exons].sum(), rel=0.1)


@pytest.mark.parametrize(("spacing", "is_measured"), [(1200, False), (9000, True)])
def test_dna_is_measured_only_far_from_expressed_genes(tmp_path, spacing, is_measured):
    """Every third gene is expressed. Its UTRs would look like DNA in the flanks of close neighbours."""
    count = 3 * LEAST_SILENT
    genes = {f"g{gene}.1": transcript((0, 800), at=1000 + spacing * gene) for gene in range(count)}
    layout = world_of(tmp_path, genes).layout
    places, inside = places_of_segments(layout, LENGTHS), np.zeros(len(layout.row))
    inside[1:count:3] = 100
    outside = np.random.default_rng(1).poisson(np.repeat(places, 2) * 0.005).astype(float)
    found = measure_dna(layout, Census(outside, inside, np.zeros_like(inside)), places)
    assert found == (Dna(pytest.approx(0.01, rel=0.1), 2 * LEAST_SILENT) if is_measured else Dna(0.0, 0))
