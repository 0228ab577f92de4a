"""The parts of a `quant` run, chosen and checked before any read is touched."""

from dataclasses import dataclass

from quantplug.choices.checked import CheckedBiasModel, CheckedFactorization, CheckedMapper
from quantplug.choices.options import QuantOptions, ReferenceOptions
from quantplug.choices.request import DEFAULT_ALIGNMENT_MAPPER, DEFAULT_INDEX_TYPE, Choice, Request
from quantplug.contracts.mapping import MapperSetup
from quantplug.offline.bias import BiasCorrection
from quantplug.offline.estimation import Estimator
from quantplug.pipeline.indexing import build_index, mapper_for_index
from quantplug.reads.batches import check_read_files
from quantplug.reads.streams import check_readable
from quantplug.reference.genes import GeneMap, read_gene_map
from quantplug.reference.index import Index, load_index
from quantplug.support.errors import QuantplugError
from quantplug.support.staging import Stage

LENGTH_MODEL_OPTIONS = ("fld_mean", "fld_sd", "no_frag_length_dist", "no_single_frag_prob")
ONLINE_OPTIONS = ("forgetting_factor", "num_pre_aux_model_samples", "init_uniform")


@dataclass(frozen=True)
class Plan:
    index: Index
    genes: GeneMap | None
    mapper: CheckedMapper
    factorization: CheckedFactorization
    bias: BiasCorrection
    estimator: Estimator
    choices: list[Choice]


def make_plan(request: Request[QuantOptions], stage: Stage) -> Plan:
    """Cheap checks come first, so that a slip is found before an index is built."""
    options = request.options
    check_read_files([*options.alignments, *(path for files in options.read_files for path in files)])
    for path in filter(None, (options.gene_map, options.aux_target_file)):
        check_readable(path)
    index = load_index(options.index, request.threads) if options.index else None
    mapper_choice = _choose_mapper(request, index)
    estimator = Estimator(request, mapper_choice.entry.plugin.optimizer)
    preferred = estimator.optimizer.entry.plugin.factorization
    factorization = CheckedFactorization(request.choose("factorization", options.factorization, preferred))
    bias_choices = request.choose_all("bias model", options.bias)

    index = index or build_index(request, options.transcripts, mapper_choice.entry)
    genes = read_gene_map(options.gene_map, index.reference.names) if options.gene_map else None
    names = tuple(choice.entry.plugin.name for choice in bias_choices)
    if mapper_choice.entry.plugin.name in names:  # a result keeps what each learned under its name
        raise QuantplugError(f"{mapper_choice.entry} and a bias model have the same name. Rename one of them.")
    models = [CheckedBiasModel(choice, index.reference, names) for choice in bias_choices]
    bias = BiasCorrection(models, index.reference, options, request.threads)
    mapper = CheckedMapper(mapper_choice, _mapper_setup(request, index, stage))
    if models and (mapper.whole_molecules or options.no_length_correction):
        raise QuantplugError("bias models correct lengths, and this run has no length correction. Leave them out.")
    choices = [mapper_choice, factorization.choice, *bias_choices, *estimator.choices]
    if not mapper_choice.entry.plugin.places_fragments:
        _check_without_places(request, mapper_choice, bias, factorization.entry.plugin.name != preferred)
        request.set_aside(*factorization.entry.plugin.options.model_fields)
        choices.remove(factorization.choice)
    plan = Plan(index, genes, mapper, factorization, bias, estimator, choices)
    _set_aside_idle_options(request, plan)
    request.report_unused()
    return plan


def _mapper_setup(request: Request[QuantOptions], index: Index, stage: Stage) -> MapperSetup:
    options = request.options
    return MapperSetup(
        reference=index.reference,
        index=index.data,
        library_type=options.lib_type,
        max_fragment_length=options.fld_max,
        threads=request.threads,
        folder=stage.folder,
        scratch=stage.scratch,
        alignments=options.alignments,
        transcripts=options.transcripts,
        seed=options.seed,
        paired=options.paired,
    )


def _check_without_places(
    request: Request[QuantOptions], mapper: Choice, bias: BiasCorrection, chose_factorization: bool
) -> None:
    options = request.options
    needing_places = {
        "a bias model of fragments": bias.fragment_models,
        "a factorization": chose_factorization or options.factorization,
        "--writeMappings": options.write_mappings,
        "--writeOrphanLinks": options.write_orphan_links,
        "--noLengthCorrection": options.no_length_correction,
        "--noEffectiveLengthCorrection": options.no_effective_length_correction,
        "--incompatPrior": options.incompat_prior,
        "--maxReadOcc": options.max_read_occ,
    }
    for what, asked in needing_places.items():
        if asked:
            raise QuantplugError(
                f"{mapper.entry} does not place fragments, which {what} needs. Leave that out, or use another index."
            )
    request.set_aside("fld_max", *LENGTH_MODEL_OPTIONS, *ONLINE_OPTIONS)


def _set_aside_idle_options(request: Request[QuantOptions], plan: Plan) -> None:
    options = request.options
    request.set_aside(*plan.mapper.idle_options - ({"seed"} if plan.estimator.draws_replicates else set()))
    if not plan.bias.fragment_models:
        request.set_aside("num_bias_samples", "bias_speed_samp")
    if not plan.bias.models:
        request.set_aside("no_bias_length_threshold", "aux_target_file")
    if options.index:
        request.set_aside(*ReferenceOptions.model_fields)
    if options.alignments:
        request.set_aside("type", "keep_duplicates", "no_clip")
    if plan.mapper.whole_molecules:
        request.set_aside(*LENGTH_MODEL_OPTIONS)
    if not options.write_mappings:
        request.set_aside("write_qualities")
    if options.paired is False:
        request.set_aside("write_orphan_links")
    if options.no_effective_length_correction:
        request.set_aside("no_frag_length_dist")
    if options.no_frag_length_dist or options.no_effective_length_correction or options.no_length_correction:
        request.set_aside("no_single_frag_prob")
    if options.skip_quant:  # fitting bias models still needs the optimizer
        idle = plan.estimator.choices[bool(plan.bias.fragment_models) :]
        request.set_aside("sig_digits", *([] if plan.bias.fragment_models else ["init_uniform"]))
        request.set_aside("sampler", "num_replicates", *(flag.key for choice in idle for flag in choice.entry.flags()))
        if len(plan.bias.models) > len(plan.bias.fragment_models):
            raise QuantplugError("--skipQuant leaves no estimates for a bias model to correct. Leave out one of them.")


def _choose_mapper(request: Request[QuantOptions], index: Index | None) -> Choice:
    options = request.options
    default = DEFAULT_ALIGNMENT_MAPPER
    if not options.alignments and not options.mapper:
        index_type = index.info["type"] if index else options.type or DEFAULT_INDEX_TYPE
        default = mapper_for_index(request.registry, index_type).plugin.name
    choice = request.choose("mapper", options.mapper, default)
    plugin = choice.entry.plugin
    if (plugin.input == "alignments") != bool(options.alignments):
        raise QuantplugError(f"{choice.entry} takes {plugin.input}. Give those, or leave out --mapper.")
    if not index and options.type and plugin.index and options.type not in (plugin.index.name, *plugin.index.aliases):
        raise QuantplugError(f"--type {options.type} is not the index of {choice.entry}. Leave out one of them.")
    if index and plugin.index and plugin.index.name != index.info["type"]:
        raise QuantplugError(
            f"{options.index}: its type is {index.info['type']}, and {choice.entry} needs another. "
            f"Build one with --type {plugin.index.name}."
        )
    return choice
