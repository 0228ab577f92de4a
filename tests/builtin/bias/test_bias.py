"""Each model recovers a bias that is planted in simulated reads. None has the benchmark generator's shape."""

import numpy as np
import pytest

import quantplug
from helpers import ROOT, refuse, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from quantplug.offline.background import Background
from quantplug.online.fragment_lengths import FragmentLengths

EXAMPLE_PLUGIN = ROOT / "plugins/example/quantplug_homopolymer.py"
ALL = ["--seqBias", "--gcBias", "--posBias"]


def make_transcripts():
    rng, transcripts = np.random.default_rng(0), {}
    for number in range(120):
        gc, purines = rng.uniform(0.35, 0.65), rng.uniform(0.3, 0.7)
        local = (gc + rng.normal(0, 0.08, int(rng.lognormal(2.6, 0.6)) + 5)).clip(0.1, 0.9).repeat(100)
        strong, purine = rng.random(len(local)) < local, rng.random(len(local)) < purines
        transcripts[f"t{number}"] = "".join(np.array(list("TACG"))[2 * strong + purine])
    return transcripts


TRANSCRIPTS = make_transcripts()


def gc_share(fragment):
    return (fragment.count("G") + fragment.count("C")) / len(fragment)


KEEP = {
    "none": lambda fragment, start: 1,
    "gc": lambda fragment, start: 0.08 + 0.92 / (1 + np.exp(-25 * (gc_share(fragment) - 0.5))),
    "seq": lambda fragment, start: (
        (1 if fragment[:2] in ("GG", "AG", "GA") else 0.1) * (1 if fragment[-1] in "AG" else 0.4)
    ),
    "pos": lambda fragment, start: 1 / (1 + (start / 700) ** 2) * 0.9 + 0.1,
    "runs": lambda fragment, start: 0.2 if any(base * 7 in fragment for base in "ACGT") else 1,
}
KEEP["all"] = lambda *fragment: KEEP["gc"](*fragment) * KEEP["pos"](*fragment) * (1 if fragment[0][0] == "G" else 0.4)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Every transcript has the same number of molecules, so every true TPM is the same."""
    made = {}

    def sample(bias, count=40_000, single=False, ordered=False):
        if (bias, count) not in made:
            rng, sequences, kept = np.random.default_rng(1), list(TRANSCRIPTS.values()), []
            lengths = np.array([len(bases) for bases in sequences])
            while len(kept) < count:
                sources = rng.choice(len(lengths), count, p=lengths / lengths.sum())
                draws = zip(
                    sources,
                    rng.integers(lengths[sources]),
                    rng.normal(200, 25, count).astype(int),
                    rng.random(count),
                    strict=True,
                )
                for source, start, length, draw in draws:
                    fragment = sequences[source][start : start + length]
                    if len(fragment) == length and draw < KEEP[bias](fragment, start):
                        kept.append((source, start, fragment))
            made[bias, count] = kept[:count]
        fragments = [fragment for _, _, fragment in (sorted(made[bias, count]) if ordered else made[bias, count])]
        mates = [[fragment[:60] for fragment in fragments], [rc(fragment[-60:]) for fragment in fragments]]
        folder = tmp_path_factory.mktemp(bias)
        if single:
            mates = [mates[0][::2] + mates[1][1::2]]
        return ["-t", write_fasta(folder / "t.fa", TRANSCRIPTS), *write_reads(folder, *mates), "--fldMean", 200]

    return sample


def error(folder, *flags):
    """The spread of log TPM, which would be 0 with perfect correction and endless reads."""
    succeed("quant", *flags, "-o", folder)
    return np.log2(quantplug.open(folder).tpm).std()


@pytest.fixture(scope="module")
def floor(samples, tmp_path_factory):
    return error(tmp_path_factory.mktemp("floor"), *samples("none"))


@pytest.mark.parametrize(
    ("bias", "flags"),
    [("gc", ["--gcBias"]), ("seq", ["--seqBias"]), ("pos", ["--posBias"]), ("all", ALL), ("gc", ALL), ("pos", ALL)],
)
def test_a_planted_bias_is_removed(samples, floor, tmp_path, bias, flags):
    before, after = error(tmp_path, *samples(bias)), error(tmp_path, *samples(bias), *flags)
    print(f"{bias} {flags}: {before:.3f} to {after:.3f}; {floor:.3f} without bias")
    assert before > 3 * floor
    assert after < 1.6 * floor


@pytest.mark.parametrize("bias", ["gc", "seq", "pos"])
def test_single_reads(samples, tmp_path, bias):
    flags = samples(bias, single=True)
    assert error(tmp_path, *flags, "--bias", bias) < 0.45 * error(tmp_path, *flags)


def test_sorted_input_and_a_small_sample_of_it(samples, floor, tmp_path):
    assert error(tmp_path, *samples("gc", ordered=True), "--gcBias", "--numBiasSamples", 15_000) < 1.8 * floor


def test_unbiased_reads_lose_little(samples, floor, tmp_path):
    assert error(tmp_path, *samples("none"), *ALL) < 1.15 * floor


def test_few_draws_from_many_transcripts_cover_every_place_evenly():
    lengths = np.arange(3000, 7000)
    background = Background(lengths, FragmentLengths.normal(200, 1, 1000))
    fragments, _ = background.draw(np.arange(len(lengths)), np.full(len(lengths), 48))
    places = fragments.start / (lengths[fragments.transcript] - 200)
    counts = np.histogram(places, 200, (0, 1))[0]
    assert np.abs(counts / counts.mean() - 1).max() < 0.1


def test_few_fragments_correct_little(samples, tmp_path):
    succeed("quant", *samples("none", 40), "-o", tmp_path / "plain")
    succeed("quant", *samples("none", 40), *ALL, "-o", tmp_path / "corrected")
    ratios = (
        quantplug.open(tmp_path / "corrected").effective_lengths / quantplug.open(tmp_path / "plain").effective_lengths
    )
    assert np.log(ratios).std() < 0.15


def test_no_model_takes_anothers_effect(samples, tmp_path):
    error(tmp_path, *samples("gc"), *ALL)
    learned = quantplug.open(tmp_path).learned
    curve = learned["gc"].arrays["factors"].mean(axis=0)
    assert curve[120] / curve[80] == pytest.approx(KEEP["gc"]("GGGAA", 0) / KEEP["gc"]("GGAAA", 0), rel=0.15)
    assert np.abs(np.log(learned["seq"].arrays["base_factors_5"])).max() < 0.06
    assert learned["pos"].arrays["profiles"].min() > 0.8


def test_the_bin_and_effort_options(samples, tmp_path):
    error(tmp_path / "a", *samples("gc"), "--gcBias", "--numGCBins", 10, "--conditionalGCBins", 2)
    error(
        tmp_path / "b", *samples("gc"), "--gcBias", "--numGCBins", 10, "--conditionalGCBins", 2, "--biasSpeedSamp", 100
    )
    exact, quick = quantplug.open(tmp_path / "a"), quantplug.open(tmp_path / "b")
    assert exact.learned["gc"].arrays["observed"].shape == (2, 10)
    assert 0 < np.log(quick.effective_lengths / exact.effective_lengths).std() < 0.1


def test_exempt_transcripts_keep_their_length(samples, tmp_path):
    (tmp_path / "exempt").write_text("t3\n")
    error(tmp_path / "plain", *samples("gc"))
    error(tmp_path / "corrected", *samples("gc"), *ALL, "--auxTargetFile", tmp_path / "exempt")
    plain, corrected = (quantplug.open(tmp_path / name).effective_lengths for name in ("plain", "corrected"))
    assert np.flatnonzero(plain == corrected).tolist() == [3]
    (tmp_path / "exempt").write_text("t999\n")
    assert "'t999' is not a transcript" in refuse(
        "quant", *samples("gc"), *ALL, "--auxTargetFile", tmp_path / "exempt", "-o", tmp_path
    )


def test_short_effective_lengths_are_held_up_unless_asked(samples, tmp_path):
    flags, lengths = samples("gc"), []
    flags[1] = write_fasta(tmp_path / "t.fa", {**TRANSCRIPTS, "short": "AT" * 100})
    for extra in ([], ["--gcBias"], ["--gcBias", "--noBiasLengthThreshold"]):
        succeed("quant", *flags, *extra, "-o", tmp_path)
        lengths.append(quantplug.open(tmp_path).effective_lengths[-1])
    assert lengths[1] == min(lengths[0], 20)
    assert lengths[0] / 50 <= lengths[2] < lengths[1] / 2


def test_the_example_plugin_removes_its_bias(samples, floor, tmp_path):
    assert error(tmp_path, *samples("runs")) > 2 * floor
    assert error(tmp_path, *samples("runs"), "--plugin", EXAMPLE_PLUGIN, "--bias", "homopolymer") < 1.3 * floor
    factors = quantplug.open(tmp_path).learned["homopolymer"].arrays["factors"]
    assert factors[1] / factors[0] == pytest.approx(0.2, rel=0.15)
