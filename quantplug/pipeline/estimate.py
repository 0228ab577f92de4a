"""The second step of a run: evidence → the loop of terms and bias → target models → optimizer → sampler."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from quantplug.choices.checked_stages import CheckedTargetModel
from quantplug.choices.checked_terms import CheckedTerm
from quantplug.contracts.inference import Problem
from quantplug.contracts.mapping import Hits
from quantplug.model.loop import Bias, Fitted, Loop
from quantplug.offline.bias_profiles import HeldBias
from quantplug.offline.estimation import Estimator
from quantplug.online.weights import posterior, weigh
from quantplug.pipeline.collect import Collected
from quantplug.pipeline.plan import Plan
from quantplug.report.summary import report_other_targets
from quantplug.results.writer import Contents
from quantplug.support.arrays import Floats, Int32s
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal


def estimate(collected: Collected, plan: Plan, journal: Journal) -> Contents:
    contents, mapped, estimator = collected.contents, collected.mapped, plan.estimator
    bias = plan.bias if plan.bias.begin(mapped, with_profiles=bool(plan.terms)) else None
    contents, loop, fitted = _fitted(contents, plan.terms, bias, estimator, journal)
    if loop.bias_effect and plan.terms:
        contents = replace(contents, held_bias=HeldBias(loop.bias_effect, plan.bias.profiles))
    # Target models set lengths before bias is corrected, so they do not see that correction.
    by_bias = loop.bias_effect.lengths if loop.bias_effect else 1.0
    models = [*plan.hit_models, *plan.target_models]
    contents = _adjusted(contents, models, fitted.zones, by_bias, estimator, journal)
    if not plan.request.options.skip_quant:
        contents = _solved(contents, estimator, journal, loop, fitted.problem)

    # The plugins that want the estimates have the last word.
    counts, lengths = contents.counts, contents.effective_lengths
    rates = 1 / lengths if counts is None else counts / lengths

    def posterior_of(hits: Hits) -> Floats:
        return posterior(hits, weigh(hits, mapped.models.hit_model)[0], rates[hits.transcript])

    learned = {plan.mapper.name: plan.mapper.finish(counts, posterior_of)}
    if counts is not None:
        lengths = plan.bias.adjust(counts, lengths)
    learned |= {model.name: model.learned() for model in plan.read_filters}
    learned |= {model.name: model.learned() for model in plan.bias.fitted}
    learned |= {**contents.learned, **{term.name: term.learned() for term in plan.terms}}
    return replace(contents, effective_lengths=lengths, learned=learned)


def estimate_again(
    stored: Contents,
    terms: Sequence[CheckedTerm],
    are_as_stored: bool,
    models: Sequence[CheckedTargetModel],
    estimator: Estimator,
    journal: Journal,
) -> Contents:
    """With `terms`, from the stored evidence. Without, from the problem as it was fitted.

    Held bias would lead the loop along another path than the run's. So if the terms `are_as_stored`, such a problem
    stays too, and the loop serves only to draw replicates.

    The priors of `models` take the place of those of earlier target models. Other changes cannot be taken back.
    """
    if models and stored.prior_before_models is not None:
        stored = replace(stored, problem=replace(stored.problem, prior=stored.prior_before_models))
    for model in models:
        if model.name in stored.info.get("lasting_models", ()):
            raise QuantplugError(
                f"{model.entry} has already changed this result's classes or lengths, and would do so twice. "
                "Leave it out, or start from a result that was made without it."
            )
    if not terms:
        return _solved(_adjusted(stored, models, {}, 1.0, estimator, journal), estimator, journal)
    if are_as_stored and stored.held_bias:
        needs_loop = estimator.draws_replicates or stored.expected is None
        held = _fitted(stored, terms, stored.held_bias, estimator, journal)[1] if needs_loop else None
        contents = _adjusted(stored, models, {}, 1.0, estimator, journal)
        contents = _solved(contents, estimator, journal, held, stored.problem)
        return contents if stored.expected is None else replace(contents, expected=stored.expected)
    contents, loop, fitted = _fitted(stored, terms, stored.held_bias, estimator, journal)
    contents = replace(contents, learned={**contents.learned, **{term.name: term.learned() for term in terms}})
    return _solved(_adjusted(contents, models, {}, 1.0, estimator, journal), estimator, journal, loop, fitted.problem)


def _fitted(
    contents: Contents, terms: Sequence[CheckedTerm], bias: Bias | None, estimator: Estimator, journal: Journal
) -> tuple[Contents, Loop, Fitted]:
    evidence, given = contents.evidence, contents.problem
    assert evidence
    start = estimator.start(evidence.classes, contents.online_counts)
    plain = replace(given, classes=evidence.classes, effective_lengths=evidence.effective_lengths, start=start)
    with journal.timed("terms and bias"):
        loop = Loop(plain, evidence, terms if len(evidence.classes) else ())
        fitted = loop.run(bias)
    if not terms:  # `infer` starts from the problem, so nothing else needs to be kept
        evidence = replace(evidence, classes=fitted.problem.classes, effective_lengths=fitted.problem.effective_lengths)
    problem = replace(fitted.problem, start=estimator.start(fitted.problem.classes, contents.online_counts))
    contents = replace(
        contents,
        problem=problem,
        evidence=evidence,
        effective_lengths=problem.effective_lengths * (contents.effective_lengths / given.effective_lengths),
        background=fitted.background,
        has_own_start=False,
    )
    return contents, loop, fitted


def _adjusted(
    contents: Contents,
    models: Sequence[CheckedTargetModel],
    zones: Mapping[str, Int32s],
    hidden_lengths: Floats | float,
    estimator: Estimator,
    journal: Journal,
) -> Contents:
    """`zones` are those of the problem's entries, and `hidden_lengths` are factors that the models are not shown."""
    fitted_classes = contents.problem.classes
    for model in models:
        before = contents.problem
        if model.name in zones and before.classes is not fitted_classes and before.classes.zones is None:
            raise QuantplugError(f"{model.entry} needs its zones, and an earlier model dropped them. Name it first.")
        is_own = model.name in zones and before.classes.transcripts is fitted_classes.transcripts
        shown = replace(
            before,
            classes=replace(before.classes, zones=zones[model.name]) if is_own else before.classes,
            effective_lengths=before.effective_lengths / hidden_lengths,
        )
        with journal.timed("target models"):
            problem = model.adjust(shown, estimator.optimizer)
        if model.entry.kind == "target model" and contents.prior_before_models is None:
            contents = replace(contents, prior_before_models=before.prior)
        ratios, has_new_classes = (
            problem.effective_lengths / shown.effective_lengths,
            problem.classes is not shown.classes,
        )
        lasting = [model.name] if has_new_classes or (ratios != 1).any() else []
        # The usual start follows from the classes, so with new ones `infer` could not make it again.
        has_own_start = has_new_classes or not np.array_equal(problem.start, before.start)
        lengths = np.where(ratios != 1, problem.effective_lengths * hidden_lengths, before.effective_lengths)
        classes = problem.classes if has_new_classes else before.classes
        contents = replace(
            contents,
            info=contents.info | {"lasting_models": [*contents.info.get("lasting_models", ()), *lasting]},
            problem=replace(problem, classes=classes, effective_lengths=lengths),
            effective_lengths=lengths * (contents.effective_lengths / before.effective_lengths),
            has_own_start=contents.has_own_start or has_own_start,
            learned={**contents.learned, model.name: model.learned()},
        )
    return contents


def _solved(
    contents: Contents, estimator: Estimator, journal: Journal, loop: Loop | None = None, fitted: Problem | None = None
) -> Contents:
    """`fitted` is the problem as the `loop` left it, before any target model."""
    problem = contents.problem
    with journal.timed("optimizer"):
        counts = estimator.optimizer.optimize(problem)
    replicates = estimator.replicates(problem, counts, _drawing(problem, loop, fitted))
    if loop and loop.terms:
        contents = replace(contents, expected=loop.expected(counts))
    if contents.background is not None:
        counts = counts + contents.background
    contents = replace(contents, counts=counts, replicates=replicates)
    if (problem.targets.transcript >= 0).all():
        return contents
    fates = _fates_by_kind(contents, counts)
    report_other_targets(fates, problem.targets.kinds)
    return replace(contents, info={**contents.info, "fates": fates})


def _drawing(
    problem: Problem, loop: Loop | None, fitted: Problem | None
) -> Callable[[np.random.Generator], Problem] | None:
    """None if no term draws, or if a target model made other classes, which it cannot do again for each draw."""
    if not (loop and loop.can_draw and fitted and problem.classes is fitted.classes):
        return None
    by_models = problem.effective_lengths / fitted.effective_lengths

    def drawn(rng: np.random.Generator) -> Problem:
        other = loop.drawn(rng)
        return replace(problem, classes=other.classes, effective_lengths=other.effective_lengths * by_models)

    return drawn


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
