"""The second step of a run: classes → target models → bias models → optimizer → sampler → estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quantplug.choices.checked_stages import CheckedTargetModel
from quantplug.contracts.mapping import Hits
from quantplug.offline.estimation import Estimator
from quantplug.online.weights import posterior, weigh
from quantplug.pipeline.collect import Collected
from quantplug.pipeline.plan import Plan
from quantplug.report.summary import report_other_targets
from quantplug.results.writer import Contents
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal


def estimate(collected: Collected, plan: Plan, journal: Journal) -> Contents:
    contents, mapped, estimator = collected.contents, collected.mapped, plan.estimator
    contents = _adjusted(contents, [*plan.hit_models, *plan.target_models], estimator, journal)
    with journal.timed("bias"):
        problem = plan.bias.correct(contents.problem, mapped, estimator.optimizer)
    contents = replace(contents, problem=problem, effective_lengths=problem.effective_lengths)
    if not plan.request.options.skip_quant:
        contents = _solved(contents, estimator, journal)

    # The plugins that want the estimates have the last word.
    counts, lengths = contents.counts, contents.effective_lengths
    rates = 1 / lengths if counts is None else counts / lengths

    def posterior_of(hits: Hits) -> Floats:
        return posterior(hits, weigh(hits, mapped.models.hit_model)[0], rates[hits.transcript])

    learned = {plan.mapper.entry.plugin.name: plan.mapper.finish(counts, posterior_of)}
    if counts is not None:
        lengths = plan.bias.adjust(counts, lengths)
    learned |= {model.entry.plugin.name: model.learned() for model in plan.read_filters}
    learned |= {model.entry.plugin.name: model.learned() for model in plan.bias.fitted}
    return replace(contents, effective_lengths=lengths, learned={**learned, **contents.learned})


def estimate_again(
    stored: Contents, models: Sequence[CheckedTargetModel], estimator: Estimator, journal: Journal
) -> Contents:
    """The priors of `models` take the place of those of earlier target models. Other changes cannot be taken back."""
    if models and stored.prior_before_models is not None:
        stored = replace(stored, problem=replace(stored.problem, prior=stored.prior_before_models))
    for model in models:
        if model.entry.plugin.name in stored.info.get("lasting_models", ()):
            raise QuantplugError(
                f"{model.entry} has already changed this result's classes or lengths, and would do so twice. "
                "Leave it out, or start from a result that was made without it."
            )
    return _solved(_adjusted(stored, models, estimator, journal), estimator, journal)


def _adjusted(
    contents: Contents, models: Sequence[CheckedTargetModel], estimator: Estimator, journal: Journal
) -> Contents:
    for model in models:
        name, before = model.entry.plugin.name, contents.problem
        with journal.timed("target models"):
            problem = model.adjust(before, estimator.optimizer)
        if model.entry.kind == "target model" and contents.prior_before_models is None:
            contents = replace(contents, prior_before_models=before.prior)
        ratios = problem.effective_lengths / before.effective_lengths
        is_lasting = problem.classes is not before.classes or (ratios != 1).any()
        # The usual start follows from the classes, so with new ones `infer` could not make it again.
        has_own_start = problem.classes is not before.classes or not np.array_equal(problem.start, before.start)
        contents = replace(
            contents,
            info=contents.info
            | {"lasting_models": [*contents.info.get("lasting_models", ()), *[name] * bool(is_lasting)]},
            problem=problem,
            effective_lengths=contents.effective_lengths * ratios,
            has_own_start=contents.has_own_start or has_own_start,
            learned={**contents.learned, name: model.learned()},
        )
    return contents


def _solved(contents: Contents, estimator: Estimator, journal: Journal) -> Contents:
    with journal.timed("optimizer"):
        counts = estimator.optimizer.optimize(contents.problem)
    contents = replace(contents, counts=counts, replicates=estimator.replicates(contents.problem, counts))
    if (contents.problem.targets.transcript >= 0).all():
        return contents
    fates = _fates_by_kind(contents, counts)
    report_other_targets(fates, contents.problem.targets.kinds)
    return replace(contents, info={**contents.info, "fates": fates})


def _fates_by_kind(contents: Contents, counts: Floats) -> dict[str, int]:
    """Fragments on targets that add to no row are not `assigned`: their fate is the target's kind.

    Their number is what the rows leave over, since a model may have added pseudo-counts to its own targets.
    """
    targets, fates = contents.problem.targets, dict(contents.info["fates_of_mapping"])
    is_reported = targets.transcript >= 0
    share_left = max(1 - counts[is_reported].sum() / max(contents.info["weight_of_mapping"], 1e-300), 0)
    running = np.cumsum(np.bincount(targets.kind[~is_reported], counts[~is_reported], len(targets.kinds)))
    moved = np.diff(np.rint(running / max(running[-1], 1e-300) * share_left * fates["assigned"]), prepend=0)
    for kind in np.unique(targets.kind[~is_reported]):
        fates[targets.kinds[kind]] = fates.get(targets.kinds[kind], 0) + int(moved[kind])
        fates["assigned"] -= int(moved[kind])
    return fates
