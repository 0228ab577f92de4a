"""A plugin's model of position learns the decay of degraded RNA, and its model of sequence is not blamed for it."""

import numpy as np
import pytest

import quantplug
from helpers import reverse_complement as rc
from helpers import succeed, write_fasta, write_reads

PLUGIN = """
import numpy as np
from quantplug import api

class Table(api.BiasModel):
    weighs_hits = {weighs_hits}

    def __init__(self, options, reference, names):
        self.lengths = reference.lengths
        self.origins = np.cumsum(self.lengths) - self.lengths
        codes = np.concatenate([reference.codes(at) for at in range(len(reference))])
        self.strong = np.append(0, np.cumsum((codes == 1) | (codes == 2)))

    def features(self, fragments):
        transcript, before, length = fragments
        after, first = self.lengths[transcript] - before - length, self.origins[transcript] + before
        gc = (self.strong[first + length] - self.strong[first]) / length
        return ({feature}).astype(int).clip(0, 9)

    def fit(self, observed, expected):
        seen, chance = (np.bincount(side.features, side.weights, 10) + 5 for side in (observed, expected))
        self.table = seen / chance

    def factors(self, features):
        return self.table[features]

    def learned(self):
        return api.Learned(dict(table=self.table))

@api.hookimpl
def quantplug_bias_models():
    return [api.BiasPlugin(name="table", summary="a table", create=Table)]
"""
# Each has a feature, and what share of a transcript's fragments survive. They fall e-fold in 4 steps of the feature.
DECAYS = {
    "3": ("after / 200", lambda before, after: np.exp(-np.minimum(after, 1900) / 800)),
    "5": ("before / 200", lambda before, after: np.exp(-np.minimum(before, 1900) / 800)),
    "relative": ("10 * after / (before + after + 1)", lambda before, after: np.exp(-2.5 * after / (before + after))),
}


def quantify(folder, feature, surviving, *flags, weighs_hits=False):
    """Equal numbers of molecules, whose GC content falls from the 5′ end to the 3′ end."""
    rng, transcripts, fragments = np.random.default_rng(0), {}, []
    for at, length in enumerate(rng.integers(900, 2600, 40)):
        strong = rng.random(length) < rng.uniform(0.4, 0.6) + np.linspace(0.1, -0.1, length)
        transcripts[f"t{at}"] = bases = "".join(np.array(list("TACG"))[2 * strong + rng.integers(2, size=length)])
        before = np.arange(length - 200)
        starts = before.repeat(rng.poisson(surviving(before, length - 200 - before)))
        fragments += [bases[start : start + 200 - rng.integers(20)] for start in starts]
    (folder / "table.py").write_text(PLUGIN.format(feature=feature, weighs_hits=weighs_hits))
    reads = write_reads(folder, [part[:50] for part in fragments], [rc(part[-50:]) for part in fragments])
    flags += ("--plugin", folder / "table.py", "--bias", "table", "-o", folder / "out")
    succeed("quant", "-t", write_fasta(folder / "t.fa", transcripts), *reads, *flags)
    return quantplug.open(folder / "out")


@pytest.mark.parametrize("flags", [(), ("--gcBias",)])
@pytest.mark.parametrize("weighs_hits", [False, True])
@pytest.mark.parametrize("kind", DECAYS)
def test_a_model_of_position_learns_the_decay_and_corrects_it(tmp_path, kind, weighs_hits, flags):
    result = quantify(tmp_path, *DECAYS[kind], *flags, weighs_hits=weighs_hits)
    table = result.learned["table"].arrays["table"]
    assert table[0] / table[4] == pytest.approx(np.e, rel=0.12)
    assert np.log(result.tpm).std() < 0.08  # 0.2 without correction, if the decay goes by distance


@pytest.mark.parametrize("kind", ["3", "relative"])
def test_a_model_of_sequence_is_not_blamed_for_the_decay(tmp_path, kind):
    table = quantify(tmp_path, "20 * (gc - 0.25)", DECAYS[kind][1]).learned["table"].arrays["table"]
    assert table[7] / table[2] == pytest.approx(1, abs=0.2)
