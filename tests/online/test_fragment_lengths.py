"""Fragment lengths and effective lengths, on libraries that break the simple estimate. Each has a known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import meta_info, random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from quantplug.api import Factorization, Fate, Hits, PackedSequences, Reference
from quantplug.choices.options import QuantOptions
from quantplug.online.fragment_lengths import FragmentLengths, mean_and_sd
from quantplug.online.length_fit import are_whole_fragments, fit_lengths
from quantplug.online.phase import OnlinePhase

PRIOR = FragmentLengths.normal(250, 25, 1000)


def places(rng, length, depth, mean, sd):
    """The starts and sizes of the fragments of a fixed number of molecules: `depth` tries for each base."""
    tries = round(depth * length)
    starts, sizes = rng.integers(length, size=tries), rng.normal(mean, sd, tries).round().astype(int)
    fits = (sizes >= 50) & (starts + sizes <= length)
    return starts[fits], sizes[fits]


def fragments_of(rng, bases, depth, mean=250, sd=40):
    return [bases[start : start + size] for start, size in zip(*places(rng, len(bases), depth, mean, sd), strict=True)]


def quantify(folder, transcripts, fragments, *flags, form="pairs", read_length=50):
    firsts = [fragment[:read_length] for fragment in fragments]
    mates = {"pairs": [firsts, [rc(bases[-read_length:]) for bases in fragments]], "single": [firsts]}
    reads = write_reads(folder, *mates.get(form, [fragments]))
    outcome = succeed("quant", "-t", write_fasta(folder / "t.fa", transcripts), *reads, "-o", folder / "out", *flags)
    assert "warning" not in outcome.err
    return quantplug.open(folder / "out")


def fitted(rng, libraries):
    """From each transcript's length, depth, and mean and standard deviation of fragment length."""
    sizes = [places(rng, *library)[1] for library in libraries]
    transcripts = np.repeat(np.arange(len(sizes), dtype=np.int32), [len(part) for part in sizes])
    lengths = np.array([library[0] for library in libraries])
    return mean_and_sd(fit_lengths(transcripts, np.concatenate(sizes).astype(np.int32), lengths, PRIOR).pmf)


@pytest.mark.parametrize("seed", range(3))
def test_short_transcripts_do_not_shorten_the_fragments(seed):
    rng = np.random.default_rng(seed)
    libraries = [(length, 10, 300, 70) for length in rng.integers(300, 600, 60)]  # their fragments average under 280
    assert fitted(rng, libraries) == pytest.approx((300, 70), abs=3)


@pytest.mark.parametrize(("copies", "genes"), [(1, 3), (1, 100), (4, 30)])
def test_dominant_transcripts_with_inserts_of_their_own_are_outvoted(copies, genes):
    rng = np.random.default_rng(0)
    libraries = [(1900, 50, 130, 20)] * copies + [(length, 1, 280, 40) for length in rng.integers(600, 3000, genes)]
    assert fitted(rng, libraries)[0] == pytest.approx(280, abs=3)


def test_effective_lengths_by_hand():
    pmf = np.zeros(401)
    pmf[[100, 200, 400]] = 0.01, 0.49, 0.5
    lengths = np.array([0, 10, 99, 150, 200, 300, 1000])
    # Nothing fits the first three. A hundredth fits 150, which moves it four fifths of the way from 50 to 150.
    assert FragmentLengths(pmf).effective_lengths(lengths) == pytest.approx([1, 10, 99, 130, 20, 102, 701])
    assert FragmentLengths(pmf, overhang=1).effective_lengths(lengths) == pytest.approx(lengths.clip(1))
    assert FragmentLengths(pmf, overhang=0.5).effective_lengths(lengths[2:]) == pytest.approx(
        [49.5, 100, 101, 201, 850.5]
    )


@given(st.integers(0, 2**32))
def test_expected_starts_are_counted(seed):
    rng = np.random.default_rng(seed)
    pmf, lengths = np.append(0, rng.dirichlet(np.ones(30))), rng.integers(1, 60, 5)
    counted = [sum(pmf[size] for size in range(31) for start in range(n) if start + size <= n) for n in lengths]
    assert FragmentLengths(pmf).expected_starts(lengths) == pytest.approx(counted)


@pytest.mark.parametrize("form", ["pairs", "single"])
def test_two_fragments_of_a_tiny_transcript_take_little_tpm(tmp_path, form):
    rng = np.random.default_rng(0)
    transcripts = {"short": random_bases(rng, 110), "long": random_bases(rng, 1500)}
    result = quantify(
        tmp_path, transcripts, fragments_of(rng, transcripts["long"], 2) + [transcripts["short"]] * 2, form=form
    )
    assert result.counts[0] == pytest.approx(2)
    assert result.tpm[0] < 12_000  # which they would have, were the transcript's whole length effective


def test_merged_reads_show_their_own_lengths(tmp_path):
    rng = np.random.default_rng(0)
    transcripts = {f"t{length}": random_bases(rng, length) for length in (280, 500, 1500)}
    fragments = [fragment for bases in transcripts.values() for fragment in fragments_of(rng, bases, 6, 170, 35)]
    result = quantify(tmp_path, transcripts, fragments, form="merged")
    assert result.tpm == pytest.approx(1e6 / 3, rel=0.08)
    assert meta_info(tmp_path / "out")["frag_length_mean"] == pytest.approx(170, abs=2)
    quantify(tmp_path, transcripts, fragments, "--fldMean", 250, form="merged")
    assert meta_info(tmp_path / "out")["frag_length_mean"] == pytest.approx(250)


def test_trimmed_reads_are_not_taken_for_merged_ones():
    rng = np.random.default_rng(0)
    inserts = rng.normal(180, 35, 5000).astype(np.int32)
    assert are_whole_fragments(inserts)
    assert are_whole_fragments(inserts[inserts <= 190])  # longer ones do not overlap
    assert not are_whole_fragments(inserts.clip(max=150))  # adapters cut off
    assert not are_whole_fragments((100 - rng.geometric(0.1, 5000) + 1).astype(np.int32))  # poor tails cut off
    assert not are_whole_fragments(np.repeat([75, 100], [4900, 100]).astype(np.int32))


@pytest.fixture(scope="module")
def sorted_library():
    """A short RNA with short inserts comes first. Then come genes with a cassette exon that mates can straddle."""
    rng, transcripts = np.random.default_rng(0), {}
    transcripts["small"] = random_bases(rng, 300)
    for gene in range(6):
        left, exon, right = (random_bases(rng, length) for length in (250, 90, 250))
        transcripts |= {f"with{gene}": left + exon + right, f"without{gene}": left + right}
    fragments = fragments_of(rng, transcripts["small"], 200, 130, 20)
    fragments += [part for bases in list(transcripts.values())[1:] for part in fragments_of(rng, bases, 4, 280, 50)]
    return transcripts, fragments


@pytest.mark.parametrize("held", [200_000, 4000])
def test_the_order_of_the_reads_does_not_matter(tmp_path, sorted_library, held):
    transcripts, fragments = sorted_library
    shuffled = [fragments[at] for at in np.random.default_rng(1).permutation(len(fragments))]
    results = []
    for order in (fragments, shuffled):
        result = quantify(tmp_path, transcripts, order, "--numAuxModelSamples", held)
        results.append((result.counts, result.tpm))
        assert meta_info(tmp_path / "out")["frag_length_mean"] == pytest.approx(280, abs=5)
        assert result.tpm[1:] == pytest.approx(result.tpm[1:].mean(), rel=0.12)
    assert (np.abs(results[0][0] - results[1][0]) < np.sqrt(results[0][0])).all()  # less than counting noise
    assert results[0][1] == pytest.approx(results[1][1], rel=0.04)


@pytest.mark.parametrize(("form", "spacer"), [("pairs", 20), ("pairs", 500), ("single", 20)])
def test_coding_sequences_that_fragments_run_past_are_equally_abundant(tmp_path, form, spacer):
    rng = np.random.default_rng(0)
    transcripts = {f"cds{length}": random_bases(rng, length) for length in (180, 240, 330, 600, 900, 1500)}
    operon = "".join(random_bases(rng, spacer) + bases for bases in transcripts.values())
    fragments = fragments_of(rng, random_bases(rng, 400) + operon + random_bases(rng, 400), 2)
    result = quantify(tmp_path, transcripts, fragments, form=form, read_length=100)
    assert result.tpm == pytest.approx(1e6 / 6, rel=0.25)


def test_one_misannotated_end_lengthens_no_other_transcript(tmp_path):
    rng = np.random.default_rng(0)
    molecules = [random_bases(rng, 1000) for _ in range(12)]
    transcripts = {f"t{at}": bases[: 1000 if at else 700] for at, bases in enumerate(molecules)}
    result = quantify(tmp_path, transcripts, [part for bases in molecules for part in fragments_of(rng, bases, 1)])
    assert result.effective_lengths[1:] == pytest.approx(750, abs=2)


def test_the_same_bytes_for_any_thread_count(tmp_path, sorted_library):
    """The length terms are learned part-way, while other threads are ahead."""
    transcripts, fragments = sorted_library
    results = []
    for threads in (1, 4):
        quantify(tmp_path, transcripts, fragments[::-1] * 2, "--numAuxModelSamples", 12_000, "-p", threads)
        results.append((tmp_path / "out" / "quant.sf").read_bytes())
    assert results[0] == results[1]


def test_a_transcript_that_goes_on_past_its_record_keeps_its_tpm(tmp_path):
    rng = np.random.default_rng(0)
    molecules = {f"t{number}": random_bases(rng, 1500) for number in range(12)}
    fragments = [fragment for bases in molecules.values() for fragment in fragments_of(rng, bases, 2)]
    result = quantify(tmp_path, molecules | {"t0": molecules["t0"][400:1100]}, fragments)
    assert result.counts[0] / result.counts[1:].mean() > 1.3 * (700 - 250) / (1500 - 250)
    assert result.tpm[0] / result.tpm[1:].mean() == pytest.approx(1, abs=0.1)


def test_bases_that_a_protocol_adds_to_the_tips_are_no_overhang(tmp_path):
    rng = np.random.default_rng(0)
    transcripts = {f"t{length}": random_bases(rng, length) for length in range(600, 1800, 100)}
    fragments = [fragment for bases in transcripts.values() for fragment in fragments_of(rng, bases, 1)]
    fragments += ["GG" + bases[:250] for bases in transcripts.values() for _ in range(60)]
    result = quantify(tmp_path, transcripts, fragments, "--fldMean", 250, form="single")
    assert result.effective_lengths == pytest.approx(np.arange(600, 1800, 100) - 250, abs=1)


def test_what_waits_for_the_models_is_bounded_by_its_hits():
    """Each fragment has 500 hits of different lengths, so 10,000 fragments fill the room that was meant for 200,000."""
    names = np.array([f"t{number}".encode() for number in range(500)])
    reference = Reference(names, np.full(500, 1000), PackedSequences.of([np.zeros(1000, np.uint8)] * 500))
    options = QuantOptions.model_construct(lib_type="IU", mates1=("1.fq",), mates2=("2.fq",))
    phase, transcripts = OnlinePhase(reference, options, Factorization()), np.tile(np.arange(500, dtype=np.int32), 2500)
    places = transcripts, transcripts, 200 + transcripts % 50, np.zeros(len(transcripts), np.uint8)
    fates = np.full(2500, Fate.ASSIGNED, np.uint8)
    hits = Hits(np.arange(2501) * 500, fates, *places, np.zeros(len(transcripts), np.float32))
    phase._table.add = (added := []).append
    for number in range(4):
        assert not added
        phase.add(number, 2500 * number, hits)
    assert sum(len(merged.offsets) - 1 for merged in added) == 10_000
    assert sum(block.hits for block in phase._assigner._sample.finish().blocks) < 1_500_000
