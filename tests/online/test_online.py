"""The online phase: library types, fragment lengths, weights and classes."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import column, meta_info, random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from quantplug.api import Fate, Hits, Orientation, QuantplugError
from quantplug.online.class_table import COUNT, ClassTable
from quantplug.online.scvb0 import step_weights
from quantplug.online.weights import Merged, WeightModel, weigh
from quantplug_builtin.factorizations import labels

seeded = st.integers(0, 2**32).map(np.random.default_rng)
GENE = random_bases(np.random.default_rng(0), 3000)


def library(kind, count, length=200):
    """Mates or single reads of one of salmon's stranded types."""
    ends = [(GENE[at : at + 60], GENE[at + length - 60 : at + length]) for at in range(count)]
    make = {
        "ISF": lambda left, right: (left, rc(right)),
        "ISR": lambda left, right: (rc(right), left),
        "OSF": lambda left, right: (right, rc(left)),
        "OSR": lambda left, right: (rc(left), right),
        "MSF": lambda left, right: (left, right),
        "MSR": lambda left, right: (rc(right), rc(left)),
        "SF": lambda left, _: (left,),
        "SR": lambda _, right: (rc(right),),
    }[kind]
    return [make(*pair) for pair in ends]


def quantify(folder, fragments, *flags, transcripts=None):
    fasta = write_fasta(folder / "t.fa", transcripts or {"gene": GENE})
    reads = write_reads(folder, *zip(*fragments, strict=True))
    return succeed("quant", "-t", fasta, *reads, "-o", folder / "out", *flags).err, meta_info(folder / "out")


@pytest.mark.parametrize("layout", ["I", "O", "M", ""])
def test_every_library_type_is_detected_and_enforced(tmp_path, layout):
    forward, reverse = library(f"{layout}SF", 300), library(f"{layout}SR", 300)
    for fragments, name in ((forward, "SF"), (reverse, "SR"), (forward + reverse, "U")):
        assert quantify(tmp_path, fragments)[1]["library_types"] == [layout + name]
    for name, assigned in (("SF", 300), ("SR", 100), ("U", 400)):
        meta = quantify(tmp_path, forward + reverse[:100], "-l", layout + name)[1]
        assert (meta["num_mapped"], meta["unassigned_fragments"]["wrong_strand"]) == (assigned, 400 - assigned)


def test_a_small_stranded_sample_is_called_stranded_with_a_warning(tmp_path):
    messages, meta = quantify(tmp_path, library("ISR", 30))
    assert meta["library_types"] == ["ISR"]
    assert "unclear" in messages


def test_a_wrong_type_is_pointed_out(tmp_path):
    messages, _ = quantify(tmp_path, library("ISR", 300) + library("ISF", 12), "-l", "ISF")
    assert "try -l ISR" in messages


def test_incompatible_hits_weigh_the_prior(tmp_path):
    flags = ["-l", "ISF", "--incompatPrior", 0.25]
    quantify(tmp_path, library("ISF", 100), *flags, transcripts={"sense": GENE, "antisense": rc(GENE)})
    assert quantplug.open(tmp_path / "out").classes.weights == pytest.approx([0.8, 0.2])
    assert quantify(tmp_path, library("ISR", 100), "-l", "ISF", "--incompatPrior", 1e-20)[1]["num_mapped"] == 100


def test_fragment_lengths_are_learned_from_pairs_and_assumed_for_single_reads(tmp_path):
    meta = quantify(tmp_path, library("ISF", 2000, 150) + library("ISF", 2000, 170))[1]
    assert meta["frag_length_mean"] == pytest.approx(160, abs=0.2)
    assert column(tmp_path / "out", "EffectiveLength")["gene"] == pytest.approx(2840, abs=0.2)
    meta = quantify(tmp_path, library("SF", 100), "--fldMean", 300, "--fldSD", 40, "--fldMax", 600)[1]
    assert (meta["frag_length_mean"], meta["frag_length_sd"]) == pytest.approx((300, 40))
    assert meta["frag_dist_length"] == 601


@pytest.mark.parametrize(("sd", "wide_sd"), [(25, 75), (80, 80)])
def test_single_reads_are_assigned_under_a_wider_distribution(tmp_path, sd, wide_sd):
    isoforms = {"long": GENE, "short": GENE[:260]}
    quantify(tmp_path, [(GENE[60:160],)] * 20, "-l", "SF", "--fldSD", sd, transcripts=isoforms)
    result, sizes = quantplug.open(tmp_path / "out"), np.arange(1, 1001)
    given_pmf, wide = (np.exp(-0.5 * ((sizes - 250) / spread) ** 2) for spread in (sd, wide_sd))
    pmf = given_pmf / given_pmf.sum() + 9 * wide / wide.sum()
    # Fragments that could start with this read, over all that the transcript could give.
    chances = np.array([pmf[: length - 60].sum() / (pmf @ (length - sizes + 1).clip(0)) for length in (3000, 260)])
    found = result.classes.weights / result.effective_lengths
    assert found / found.sum() == pytest.approx(chances / chances.sum(), rel=1e-2)
    assert result.effective_lengths[1] == pytest.approx(260 - np.average(sizes[:260], weights=given_pmf[:260]))


@pytest.mark.parametrize(("flag", "length"), [("--noLengthCorrection", 100), ("--noEffectiveLengthCorrection", 3000)])
def test_length_corrections_can_be_turned_off(tmp_path, flag, length):
    quantify(tmp_path, library("ISF", 100), flag)
    assert column(tmp_path / "out", "EffectiveLength") == {"gene": length}


def test_fragment_length_tells_isoforms_apart_unless_turned_off(tmp_path):
    spanning = [(GENE[at : at + 60], rc(GENE[at + 140 : at + 200])) for at in range(1020, 1040)]
    isoforms = {"short": GENE, "long": GENE[:1120] + GENE[::-1][:150] + GENE[1120:]}
    least = []
    for flags in ([], ["--noFragLengthDist"]):
        quantify(tmp_path, library("ISF", 500) + spanning, *flags, transcripts=isoforms)
        least.append(quantplug.open(tmp_path / "out").classes.weights[1::2].min())
    assert least[0] < 0.05
    assert least[1] == pytest.approx(0.5)


def test_too_many_hits(tmp_path):
    copies = {f"t{at}": GENE[: 1000 + at] for at in range(3)}
    meta = quantify(tmp_path, library("ISF", 50), "-w", 2, "--minAssignedFrags", 0, transcripts=copies)[1]
    assert meta["unassigned_fragments"]["too_many_hits"] == 50


def test_step_weights_are_a_running_mean_with_the_forgetting_factor():
    weights = np.fromiter(step_weights(0.65), float, 50)
    np.testing.assert_allclose(weights / np.cumsum(weights), np.arange(1, 51) ** -0.65)


@given(seeded)
def test_conditional_probabilities_follow_the_formula(rng):
    lengths, pmf = rng.integers(60, 400, 6).astype(np.int32), rng.dirichlet(np.ones(300))
    strand, cdf = rng.random(10), np.cumsum(pmf)
    columns = rng.integers(0, 30, 6), rng.integers(1, 30, 6), rng.integers(0, 10, 6), -5 * rng.random(6)
    start, length, orientation, log = (c.astype(t) for c, t in zip(columns, ("i4", "i4", "u1", "f4"), strict=True))
    hits = Hits(np.array([0, 6]), np.zeros(1, np.uint8), np.arange(6, dtype=np.int32), start, length, orientation, log)
    ahead = np.where(orientation % 2, start + length, lengths - start).clip(max=299)
    fit = np.where(orientation < Orientation.SF, pmf[length], cdf[ahead])
    factors = rng.random(6)
    expected = np.exp(log.astype(float)) * strand[orientation] * fit * factors
    found = weigh(hits, WeightModel(lengths, strand, np.append(pmf, cdf), factors, 100, np.zeros(0, np.uint8)))
    np.testing.assert_allclose(found.probabilities, expected / expected.sum())
    assert found.depends_on_lengths.tolist() == [len(set(fit)) > 1]


def test_the_limit_on_hits_counts_transcripts():
    def fate(transcripts):
        columns = np.array([transcripts, [0, 0, 0], [5, 6, 7]], np.int32)
        hits = Hits(np.array([0, 3]), np.zeros(1, "u1"), *columns, np.zeros(3, "u1"), np.zeros(3, "f4"))
        model = WeightModel(np.full(3, 99, np.int32), np.ones(10), np.ones(20), np.ones(0), 2, np.zeros(0, np.uint8))
        return weigh(hits, model).fates[0]

    assert (fate([0, 0, 1]), fate([0, 1, 2])) == (Fate.ASSIGNED, Fate.TOO_MANY_HITS)


def random_fragments(rng, count):
    sets = [np.sort(rng.choice(4, rng.integers(1, 4), replace=False)) for _ in range(count)]
    return [(members, rng.dirichlet(np.ones(len(members)))) for members in sets]


def merged(fragments):
    members, chances = (np.concatenate(column) for column in zip(*fragments, strict=True))
    offsets = np.cumsum([0, *(len(row) for row, _ in fragments)])
    return Merged(offsets, members.astype(np.int32), chances, np.zeros(len(members), np.int32))


@pytest.mark.parametrize(
    ("factorization", "key"),
    [
        (labels.Compatibility(), lambda chances: ()),
        (labels.Rich(), lambda chances: ()),
        (labels.Rank(), lambda chances: tuple(np.argsort(chances))),
        (labels.Range(4), lambda chances: tuple((chances * (int(len(chances) ** 0.5) + 4)).astype(int))),
        (labels.Full(), lambda chances: tuple(chances.astype(np.float32))),
    ],
    ids=["compatibility", "rich", "rank", "range", "full"],
)
@given(seeded)
def test_classes_equal_a_dictionary_in_any_order(factorization, key, rng):
    batches = [random_fragments(rng, 30) for _ in range(3)]
    groups = defaultdict(list)
    for members, chances in (fragment for batch in batches for fragment in batch):
        groups[tuple(members), key(chances)].append(
            chances if factorization.keeps_weights else chances * 0 + 1 / len(chances)
        )
    expected = sorted((members, len(rows), *np.mean(rows, axis=0)) for (members, _), rows in groups.items())

    outcomes = []
    for order in (batches, batches[::-1]):
        table = ClassTable(factorization, keeps_centres=False)
        for batch in order:
            table.add(merged(batch))
        classes, _ = table.finish(4)
        members, weights = (
            np.split(column, classes.offsets[1:-1]) for column in (classes.transcripts, classes.weights)
        )
        outcomes.append([(tuple(m), c, *w) for m, c, w in zip(members, classes.counts, weights, strict=True)])
    assert outcomes[0] == outcomes[1]
    for found, wanted in zip(sorted(outcomes[0]), expected, strict=True):
        assert found[:2] == wanted[:2]
        assert found[2:] == pytest.approx(wanted[2:], abs=1e-7)


def test_the_table_grows():
    table, members = ClassTable(labels.Rich(), keeps_centres=True), np.arange(300_000, dtype=np.int32)
    for part in [*np.split(members, 10)] * 2:
        table.add(Merged(np.arange(len(part) + 1), part, np.ones(len(part)), part))
    classes, _ = table.finish(len(members))
    assert (classes.transcripts == members).all()
    assert (classes.counts == 2).all()
    assert (classes.centres == members).all()


def test_counts_past_two_to_the_31():
    table, fragment = ClassTable(labels.Rich(), keeps_centres=False), [(np.array([0, 1]), np.array([0.75, 0.25]))]
    table.add(merged(fragment))
    table._arena[[1 + COUNT, 5, 7]] *= 2**33  # as if that many had been added
    table.add(merged(fragment))
    classes, _ = table.finish(2)
    assert classes.counts.tolist() == [2**33 + 1]
    assert classes.weights == pytest.approx([0.75, 0.25])


def test_more_fragments_than_a_class_can_count_are_refused():
    table = ClassTable(labels.Rich(), keeps_centres=False)
    half = merged([(np.array([0]), np.ones(1))])._replace(weights=np.array([2.0**34]))
    table.add(half)
    with pytest.raises(QuantplugError, match="34,359,738,368 fragments or more"):
        table.add(half)
