"""Bootstraps and Gibbs samples."""

from quantplug.api import Options, Sampler, SamplerPlugin, hookimpl, option

BOOTSTRAP_PRIOR = 0.3  # most replicates then lend a transcript nothing, but enough do to set a 95% interval's end
GIBBS_PRIOR = 0.3  # sparse, yet large enough for a chain to leave zero


class BootstrapOptions(Options):
    bootstrap_prior: float = option(
        BOOTSTRAP_PRIOR, "mean fragments lent to each transcript; 0 only resamples", advanced=True, ge=0, le=1000
    )
    bootstrap_reproject: bool = option(False, "share out the original classes by each replicate", advanced=True)


class GibbsOptions(Options):
    thinning_factor: int = option(16, "sweeps for each sample that is kept", advanced=True, ge=1, le=1_000_000)
    gibbs_prior: float = option(GIBBS_PRIOR, "prior count of each transcript", advanced=True, ge=1e-6, le=1e9)
    no_gamma_draw: bool = option(False, "sample only the assignment of reads, without shot noise", advanced=True)


def _bootstrap(options: BootstrapOptions) -> Sampler:
    from quantplug_builtin.samplers.bootstrap import Bootstrap

    return Bootstrap(options.bootstrap_reproject, options.bootstrap_prior)


def _gibbs(options: GibbsOptions) -> Sampler:
    from quantplug_builtin.samplers.gibbs import Gibbs

    return Gibbs(options.thinning_factor, not options.no_gamma_draw, options.gibbs_prior)


@hookimpl
def quantplug_samplers() -> list[SamplerPlugin]:
    return [
        SamplerPlugin(
            name="bootstrap",
            summary="resampling the fragments, and estimating again",
            count_flag="numBootstraps",
            options=BootstrapOptions,
            create=_bootstrap,
        ),
        SamplerPlugin(
            name="gibbs",
            summary="Gibbs sampling from the posterior",
            count_flag="numGibbsSamples",
            options=GibbsOptions,
            create=_gibbs,
            gives=("prior",),
        ),
    ]
