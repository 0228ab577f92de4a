"""EM and variational Bayesian EM, solved one connected component at a time."""

from pydantic import model_validator

from quantplug.api import Optimizer, OptimizerPlugin, Options, hookimpl, option

PRIOR_PER_TRANSCRIPT = 0.01
PRIOR_PER_BASE = 1e-5


class StoppingOptions(Options):
    tolerance: float = option(
        0.001, "stop when every count is within this share of its optimum", advanced=True, gt=0, lt=1
    )
    max_iterations: int = option(10_000, "or after this many steps", advanced=True, ge=1, le=10**9)


class VariationalOptions(StoppingOptions):
    vb_prior: float | None = option(
        None, "prior count (default: 0.01 a transcript, or 1e-5 a base)", advanced=True, ge=0, le=1e9
    )
    per_transcript_prior: bool = option(False, "the prior is for each transcript (the default)", advanced=True)
    per_nucleotide_prior: bool = option(False, "the prior is for each base of effective length", advanced=True)
    vb_warm_up: int = option(
        30, "first steps with a neutral prior; 0 starts as salmon does", advanced=True, ge=0, le=10**9
    )

    @model_validator(mode="after")
    def _one_kind_of_prior(self) -> "VariationalOptions":
        if self.per_transcript_prior and self.per_nucleotide_prior:
            raise ValueError("--perTranscriptPrior and --perNucleotidePrior conflict. Give one of them")
        return self


def _vbem(options: VariationalOptions) -> Optimizer:
    from quantplug_builtin.optimizers.solver import Solver

    default = PRIOR_PER_BASE if options.per_nucleotide_prior else PRIOR_PER_TRANSCRIPT
    prior = default if options.vb_prior is None else options.vb_prior
    return Solver(
        options.tolerance,
        options.max_iterations,
        prior=prior,
        per_base=options.per_nucleotide_prior,
        warm_up_steps=options.vb_warm_up,
    )


def _em(options: StoppingOptions) -> Optimizer:
    from quantplug_builtin.optimizers.solver import Solver

    return Solver(options.tolerance, options.max_iterations)


def _squarem(options: StoppingOptions) -> Optimizer:
    from quantplug_builtin.optimizers.solver import Solver

    return Solver(options.tolerance, options.max_iterations, leaps=True)


@hookimpl
def quantplug_optimizers() -> list[OptimizerPlugin]:
    return [
        OptimizerPlugin(
            name="vbem",
            summary="variational Bayesian EM on range classes",
            switches={"useVBOpt": "the vbem optimizer (the default)"},
            options=VariationalOptions,
            create=_vbem,
            variational=True,
            gives=("prior",),
        ),
        OptimizerPlugin(
            name="em", summary="EM on rich classes", options=StoppingOptions, create=_em, factorization="rich"
        ),
        OptimizerPlugin(
            name="rf-em",
            summary="EM on range classes",
            switches={"useEM": "the rf-em optimizer", "meta": "for metagenomes: EM, without weights"},
            options=StoppingOptions,
            create=_em,
        ),
        OptimizerPlugin(
            name="squarem",
            summary="EM on range classes, opening with SQUAREM's leaps",
            options=StoppingOptions,
            create=_squarem,
        ),
    ]
