"""The parts of a `quant` run, chosen and checked before any read is touched."""

import logging
from dataclasses import dataclass, replace
from functools import partial

from quantplug.choices.checked import CheckedBiasModel, CheckedFactorization, CheckedMapper
from quantplug.choices.checked_stages import CheckedHitModel, CheckedOutput, CheckedReadFilter, CheckedTargetModel
from quantplug.choices.checked_terms import CheckedTerm
from quantplug.choices.needs import Provisions
from quantplug.choices.options import QuantOptions
from quantplug.choices.request import DEFAULT_ALIGNMENT_MAPPERS, DEFAULT_INDEX_TYPE, Choice, Request
from quantplug.contracts.mapping import MapperSetup
from quantplug.contracts.models import RunSetup
from quantplug.contracts.reference import Reference
from quantplug.offline.bias import BiasCorrection
from quantplug.offline.estimation import Estimator
from quantplug.pipeline.annotated import annotated_index
from quantplug.pipeline.genes import genes_from_map, unannotated
from quantplug.pipeline.indexing import build_index, mapper_for_index, reference_provisions
from quantplug.pipeline.publish import choose_outputs
from quantplug.pipeline.shared import SharedReference
from quantplug.pipeline.unpaired import pair_up_mates
from quantplug.reads.files import check_read_files
from quantplug.reads.streams import check_readable
from quantplug.reference.index import Index, load_index
from quantplug.support.arrays import Int64s
from quantplug.support.errors import QuantplugError
from quantplug.support.staging import Stage

log = logging.getLogger("quantplug")

# The kinds of which a run may have several, with the option that names them.
NAMED_BY = {"read filter": "read_filter", "hit model": "hit_model", "term": "term", "target model": "target_model"}
NEED_ESTIMATES = ("hit model", "term", "target model")
OF_READS = ("reads", "qualities")  # the needs of a plugin that looks at the reads


@dataclass(frozen=True)
class Plan:
    request: Request[QuantOptions]
    index: Index
    without_gene: Int64s  # the transcripts that the gene map lacks
    read_filters: list[CheckedReadFilter]
    mapper: CheckedMapper
    hit_models: list[CheckedHitModel]
    factorization: CheckedFactorization
    terms: list[CheckedTerm]
    target_models: list[CheckedTargetModel]
    bias: BiasCorrection
    estimator: Estimator
    outputs: list[CheckedOutput]
    choices: list[Choice]
    has: frozenset[str]


def make_plan(request: Request[QuantOptions], stage: Stage, shared: SharedReference) -> Plan:
    """Cheap checks come first, so that a slip is found before an index is built."""
    options = request.options
    check_read_files([*options.alignments, *options.all_read_files])
    for path in filter(None, (options.gene_map, options.aux_target_file)):
        check_readable(path)
    index = (
        shared.once("index", request, partial(load_index, options.index, request.threads)) if options.index else None
    )
    if options.index and options.index.resolve() == options.output.resolve():
        log.warning("-o %s is the folder of the index. Give each sample a folder of its own.", options.output)
    mapper_choice = _choose_mapper(request, index)
    estimator = Estimator(request, mapper_choice.entry.plugin.optimizer)
    preferred = estimator.optimizer.entry.plugin.factorization
    factorization = CheckedFactorization(request.choose("factorization", options.factorization, preferred))
    bias_choices = request.choose_all("bias model", options.bias)
    for kind, key in {**NAMED_BY, "output": "extra_output"}.items():
        for entry in request.asked_for(kind, getattr(options, key)):
            request.choice(entry)

    for_mapper = mapper_choice.entry.plugin.name, mapper_choice.options.model_dump_json()
    index, without_gene = shared.once(for_mapper, request, partial(_reference, request, index, mapper_choice))
    bias_names = tuple(choice.entry.plugin.name for choice in bias_choices)
    bias_models = [CheckedBiasModel(choice, index.reference, bias_names) for choice in bias_choices]
    trial_setup = replace(_mapper_setup(request, index, stage), paired=True, folder=stage.scratch)
    options = request.options = pair_up_mates(options, lambda: CheckedMapper(mapper_choice, trial_setup))
    mapper = CheckedMapper(mapper_choice, _mapper_setup(request, index, stage))
    has = _provisions(request, index.reference, mapper)
    choices = [mapper_choice, factorization.choice, *bias_choices, *estimator.choices]
    for choice in choices:
        has.give(choice.entry.plugin.gives)
        request.apply_options(choice.options, has)
    if factorization.entry.plugin.name != preferred:
        has.require(factorization.entry, ["places"])
    bias = _bias_correction(request, bias_models, index.reference, has)
    optional = {kind: request.choose_optional(kind, getattr(options, key), has) for kind, key in NAMED_BY.items()}
    choices += [choice for chosen in optional.values() for choice in chosen]
    if has.meet(["estimates"]) or bias.fragment_models or any(optional[kind] for kind in NEED_ESTIMATES):
        has.give(["optimizer"])
    outputs = choose_outputs(request, has, options, stage)

    _check_names(choices)
    request.check_options(options, has)
    for choice in (*choices, *(output.choice for output in outputs)):
        request.check_choice(choice, has)
    request.set_aside(*mapper.idle_options - ({"seed"} if estimator.draws_replicates else set()))
    request.report_unused()
    setup = RunSetup(index.reference, options.lib_type, options.paired, options.fld_mean, request.threads, has.all())
    return Plan(
        request=request,
        index=index,
        without_gene=without_gene,
        read_filters=[CheckedReadFilter(choice, setup) for choice in optional["read filter"]],
        mapper=mapper,
        hit_models=[CheckedHitModel(choice, setup) for choice in optional["hit model"]],
        factorization=factorization,
        terms=[CheckedTerm(choice, setup) for choice in optional["term"]],
        target_models=[CheckedTargetModel(choice) for choice in optional["target model"]],
        bias=bias,
        estimator=estimator,
        outputs=outputs,
        choices=[choice for choice in choices if choice is not factorization.choice or has.meet(["places"])],
        has=has.all(),
    )


def _reference(request: Request[QuantOptions], index: Index | None, mapper: Choice) -> tuple[Index, Int64s]:
    """All that depends on the reference alone, so that the samples of a study can share it."""
    options = request.options
    if options.annotation:
        index = annotated_index(request, mapper)
    fastas = [options.transcripts] if options.transcripts else []
    return _with_genes(request, index or build_index(request, fastas, mapper.entry))


def _with_genes(request: Request[QuantOptions], index: Index) -> tuple[Index, Int64s]:
    """With the genes of -g in place of its own, and the transcripts that have none."""
    reference, count = index.reference, index.reference.targets.transcript_count
    if not request.options.gene_map:
        return index, unannotated(reference)
    names = reference.names[:count]
    genes, without_gene = genes_from_map(
        request.options.gene_map, names, index.info["duplicates"], reference.genes, reference.targets
    )
    return replace(index, reference=replace(reference, genes=genes, indexed_genes=reference.genes)), without_gene


def _provisions(request: Request[QuantOptions], reference: Reference, mapper: CheckedMapper) -> Provisions:
    """What the input, the reference, the mapper and the core's options give."""
    options = request.options
    has = reference_provisions(reference, mapper.entry)
    has.give(["fragment lengths", "length weights", "length correction", "estimates"])
    if not options.alignments:
        has.give(["unaligned reads", *OF_READS])
    elif not mapper.gives_reads:
        has.remove(OF_READS, f"{mapper.entry} does not give the reads of its alignments")
    elif _asks_for_reads(request):
        has.give(OF_READS)
    has.give([] if options.annotation and not options.genome else ["bases"])
    has.give([] if options.paired is False else ["pairs"])
    has.give([] if options.index else ["new index"])
    if not mapper.entry.plugin.places_fragments:
        has.remove(["fragment lengths", "length weights"], f"{mapper.entry} does not place fragments")
    if mapper.whole_molecules:
        lacking = ["fragment lengths", "length weights", "length correction"]
        has.remove(lacking, "its reads are whole molecules, so this run has no {}")
    request.apply_options(options, has)
    return has


def _asks_for_reads(request: Request[QuantOptions]) -> bool:
    """Keeping the reads of alignments takes time and disk, so a plugin that runs unasked does not bring it about."""
    asked = (request.asked_for(kind, getattr(request.options, key)) for kind, key in NAMED_BY.items())
    return any(need in OF_READS for entries in asked for entry in entries for need in entry.needs)


def _bias_correction(
    request: Request[QuantOptions], chosen: list[CheckedBiasModel], reference: Reference, has: Provisions
) -> BiasCorrection:
    """Of the chosen models, and of the covariates that are fitted beside them."""
    models, names = list(chosen), tuple(model.entry.plugin.name for model in chosen)
    for model in models:
        has.require(model.entry, ["bases", *model.entry.needs])
        has.require(model.entry, ["places" if model.sees_fragments else "estimates"])
        has.give(["bias", "fragment bias"] if model.sees_fragments else ["bias"])
    for entry in request.registry.of_kind("bias model") if has.meet(["fragment bias"]) else ():
        if entry.plugin.covariate and entry.plugin.name not in names and has.meet(entry.needs):
            models.append(CheckedBiasModel(request.choice(entry), reference, names, is_applied=False))
    return BiasCorrection(models, reference, request.options, request.threads)


def _check_names(choices: list[Choice]) -> None:
    """A result keeps what each plugin learned under its name. A term may share that with a hit model."""
    learners: dict[str, Choice] = {}
    for choice in choices:
        is_learner = choice.entry.kind in ("mapper", "bias model", *NAMED_BY)
        other = learners.setdefault(choice.entry.plugin.name, choice) if is_learner else choice
        if other is not choice and (other.entry.kind, choice.entry.kind) != ("hit model", "term"):
            raise QuantplugError(f"{other.entry} and {choice.entry} have the same name. Rename one of them.")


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
        transcripts=None if options.annotation else options.transcripts,
        seed=options.seed,
        paired=options.paired,
        annotation=options.annotation,
        genome=options.genome,
    )


def _choose_mapper(request: Request[QuantOptions], index: Index | None) -> Choice:
    options = request.options
    given = "genome alignments" if options.annotation else "alignments" if options.alignments else "reads"
    default = DEFAULT_ALIGNMENT_MAPPERS.get(given, "")
    if not options.alignments and not options.mapper:
        index_type = index.info["type"] if index else options.type or DEFAULT_INDEX_TYPE
        default = mapper_for_index(request.registry, index_type).plugin.name
    choice = request.choose("mapper", options.mapper, default)
    plugin = choice.entry.plugin
    if plugin.input != given:
        raise QuantplugError(f"{choice.entry} takes {plugin.input}. Give those, or leave out --mapper.")
    if not index and options.type and plugin.index and options.type not in (plugin.index.name, *plugin.index.aliases):
        raise QuantplugError(f"--type {options.type} is not the index of {choice.entry}. Leave out one of them.")
    if index and plugin.index and plugin.index.name != index.info["type"]:
        raise QuantplugError(
            f"{options.index}: its type is {index.info['type']}, and {choice.entry} needs another. "
            f"Build one with --type {plugin.index.name}."
        )
    return choice
