"""The parts of a `quant` run, chosen and checked before any read is touched."""

from dataclasses import dataclass

from quantplug.checked import CheckedBiasModel, CheckedFactorization, CheckedMapper
from quantplug.contracts.mapping import MapperSetup
from quantplug.errors import QuantplugError
from quantplug.indexing import build_index, mapper_for_index
from quantplug.offline.bias import BiasCorrection
from quantplug.offline.estimation import Estimator
from quantplug.options import QuantOptions, ReferenceOptions
from quantplug.reads.batches import check_read_files
from quantplug.reads.streams import check_readable
from quantplug.reference.genes import GeneMap, read_gene_map
from quantplug.reference.index import Index, load_index
from quantplug.request import DEFAULT_ALIGNMENT_MAPPER, DEFAULT_INDEX_TYPE, Choice, Request
from quantplug.staging import Stage

BIAS_OPTIONS = ("num_bias_samples", "bias_speed_samp", "no_bias_length_threshold", "aux_target_file")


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
    estimator = Estimator(request)
    preferred = estimator.optimizer.entry.plugin.factorization
    factorization = CheckedFactorization(request.choose("factorization", options.factorization, preferred))
    bias_choices = request.choose_all("bias model", options.bias)
    _set_aside_idle_options(request, bool(bias_choices))

    index, mapper_choice = _index_and_mapper(request)
    reference = index.reference
    genes = read_gene_map(options.gene_map, reference.names) if options.gene_map else None
    setup = MapperSetup(
        reference, index.data, options.lib_type, options.fld_max, request.threads, stage.folder, stage.scratch,
        options.alignments, options.transcripts, options.seed,
    )  # fmt: skip
    mapper = CheckedMapper(mapper_choice, setup)
    if bias_choices and (mapper.whole_molecules or options.no_length_correction):
        raise QuantplugError("bias models correct lengths, and this run has no length correction. Leave them out.")
    names = tuple(choice.entry.plugin.name for choice in bias_choices)
    models = [CheckedBiasModel(choice, reference, names) for choice in bias_choices]
    request.report_unused()
    choices = [mapper_choice, factorization.choice, *bias_choices, *estimator.choices]
    return Plan(
        index,
        genes,
        mapper,
        factorization,
        BiasCorrection(models, reference, options, request.threads),
        estimator,
        choices,
    )


def _set_aside_idle_options(request: Request[QuantOptions], has_bias: bool) -> None:
    options = request.options
    if not has_bias:
        request.set_aside(*BIAS_OPTIONS)
    if options.index:
        request.set_aside(*ReferenceOptions.model_fields)
    if not options.write_mappings:
        request.set_aside("write_qualities")


def _index_and_mapper(request: Request[QuantOptions]) -> tuple[Index, Choice]:
    options = request.options
    index = load_index(options.index, request.threads) if options.index else None
    default = DEFAULT_ALIGNMENT_MAPPER
    if not options.alignments and not options.mapper:
        index_type = index.info["type"] if index else options.type or DEFAULT_INDEX_TYPE
        default = mapper_for_index(request.registry, index_type).plugin.name
    choice = request.choose("mapper", options.mapper, default)
    plugin = choice.entry.plugin
    if (plugin.input == "alignments") != bool(options.alignments):
        raise QuantplugError(f"{choice.entry} takes {plugin.input}. Give those, or leave out --mapper.")
    if index and plugin.index and plugin.index.name != index.info["type"]:
        raise QuantplugError(
            f"{options.index}: its type is {index.info['type']}, and {choice.entry} needs another. "
            f"Build one with --type {plugin.index.name}."
        )
    return index or build_index(request, options.transcripts, choice.entry), choice
