"""`check_plugin` passes the built-in plugins and the manual's, and fails wrong and racy ones."""

import re

import numpy as np
import pytest

from helpers import ROOT
from quantplug import api
from quantplug.choices.registry import KINDS, Registry
from quantplug.testing import check_plugin

BUILT_IN = [entry for entry in Registry().entries if entry.built_in]
DOCUMENTED = re.findall(r"```python\n(# (\w+\.py)\n.*?)```", (ROOT / "docs/plugin-hooks.md").read_text(), re.DOTALL)
OPTIONS = {"deduplicate": {"umi": "name"}, "prior": {"gene_prior": True}, "tips": {"pos_bias": True}}


@pytest.mark.parametrize("entry", BUILT_IN, ids=str)
def test_the_built_ins_conform(entry):
    check_plugin(entry.plugin, **OPTIONS.get(entry.plugin.name, {}))


@pytest.mark.parametrize(("code", "name"), DOCUMENTED, ids=[name for _, name in DOCUMENTED])
def test_the_examples_in_the_docs_conform(tmp_path, code, name):
    (tmp_path / name).write_text(code)
    check_plugin(*(entry.plugin for entry in Registry([tmp_path / name]).entries if not entry.built_in))


def test_the_docs_have_an_example_of_each_hook():
    shown = {hook for code, _ in DOCUMENTED for hook in re.findall(r"def (quantplug_\w+)", code)}
    assert shown == {kind.hook for kind in KINDS.values()}


def test_it_fails_a_wrong_plugin():
    class Even(api.Optimizer):
        def optimize(self, problem):
            return problem.start * 0 + problem.classes.counts.sum() / len(problem.start)

    with pytest.raises(AssertionError, match="wrong transcript"):
        check_plugin(api.OptimizerPlugin(name="even", summary="", create=lambda _: Even()))


def test_it_fails_a_plugin_that_keeps_state_out_of_order():
    class FirstComeFirstKept(api.HitModel):
        def __init__(self, *_):
            self.seen = set()

        def weigh(self, batch, hits):
            is_seen = []
            for at in range(len(batch)):
                is_seen.append((start := batch.mates[0].sequence(at)[:20]) in self.seen)
                self.seen.add(start)
            return api.Reweighed(dropped={"duplicate": is_seen})

    with pytest.raises(AssertionError, match="depends on the number of threads"):
        check_plugin(api.HitModelPlugin(name="racy", summary="", create=FirstComeFirstKept))
    FirstComeFirstKept.in_order = True
    check_plugin(api.HitModelPlugin(name="sound", summary="", create=FirstComeFirstKept))


def test_it_fails_a_plugin_whose_threads_share_a_counter():
    class EveryOtherBatch(api.ReadFilter):
        batches = 0

        def filter(self, batch):
            self.batches += 1
            return api.Filtered(dropped={"skipped": self.batches % 3 == 2})

    with pytest.raises(AssertionError, match="depends on the number of threads"):
        check_plugin(api.ReadFilterPlugin(name="racy", summary="", create=lambda *_: EveryOtherBatch()))


def test_it_fails_a_term_that_infer_cannot_fit_again():
    class Remembers(api.Term):
        factor = 1.0

        def weigh(self, batch, hits):
            self.factor = 1.1
            return api.Reweighed(zones=hits.start > 0)

        def update(self, fit):
            return api.Effect(lengths=self.factor)

    with pytest.raises(AssertionError, match="`infer` gives another result"):
        check_plugin(api.TermPlugin(name="remembers", summary="", create=lambda *_: Remembers()))


@pytest.mark.parametrize("field", ["files", "arrays"])
def test_it_fails_a_cohort_output_that_differs_between_runs(field):
    class Size(api.Options):
        size: int = api.option(0, "")

    class Unseeded(api.Output):
        def __init__(self, options):
            self.noise = np.random.default_rng().random(options.size)

        def publish(self, cohort):
            return api.Published(**{field: {"noise": self.noise if field == "arrays" else self.noise.tobytes()}})

    with pytest.raises(AssertionError, match="differ between two runs"):
        check_plugin(api.CohortOutputPlugin(name="noise", summary="", options=Size, create=Unseeded), size=2)


def test_it_runs_the_code_that_reads_qualities():
    seen = []

    class Looks(api.ReadFilter):
        def filter(self, batch):
            seen.append(batch.mates[0].qualities(0))
            return api.Filtered()

    check_plugin(api.ReadFilterPlugin(name="looks", summary="", create=lambda *_: Looks(), needs=("qualities",)))
    assert len(seen) > 20
    assert set(np.concatenate(seen).tolist()) == {2, 20, 30, 37, 40}
