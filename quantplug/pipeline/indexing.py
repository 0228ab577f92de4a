"""Building an index: for `quantplug index`, and on the fly for `quant -t`."""

import logging
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from quantplug.choices.checked_stages import CheckedTargets
from quantplug.choices.needs import Provisions
from quantplug.choices.options import IndexOptions, ReferenceOptions
from quantplug.choices.registry import Entry, Registry
from quantplug.choices.request import DEFAULT_INDEX_TYPE, Request
from quantplug.contracts.mapping import IndexData, IndexSetup
from quantplug.contracts.models import TargetSetup
from quantplug.contracts.reference import Reference
from quantplug.pipeline.added_targets import with_targets
from quantplug.pipeline.ram_limit import RamLimit
from quantplug.reads.streams import check_readable, source_path
from quantplug.reference.alternates import Alternates
from quantplug.reference.annotation import Annotation, read_annotation
from quantplug.reference.assembly import checked_genome
from quantplug.reference.decoys import DecoyList, Decoys
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.fasta import Record, read_fasta
from quantplug.reference.index import INDEX_FILE, Index, check_replaceable, write_index
from quantplug.reference.labels import genes_in_headers
from quantplug.reference.transcripts import TranscriptReader
from quantplug.support.arrays import Bytes, read_only
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Journal
from quantplug.support.staging import staging

log = logging.getLogger("quantplug")


def run_index(request: Request[IndexOptions]) -> Path:
    options = request.options
    mapper = mapper_for_index(request.registry, options.type or DEFAULT_INDEX_TYPE)
    request.validated(mapper.plugin.index.options)
    with Journal(), staging(options.index) as stage:
        check_replaceable(options.index)
        index = build_index(request, options.transcripts, mapper)
        request.report_unused()
        write_index(index, stage.folder)
        stage.replace_files(first=INDEX_FILE)
    log.info("Indexed %s transcripts in %s.", f"{index.reference.targets.transcript_count:,}", options.index)
    if not options.transcripts:
        log.info("tximeta knows a reference by its publisher's FASTA of transcripts. For tximeta, give that as -t too.")
    return options.index


def mapper_for_index(registry: Registry, index_type: str) -> Entry:
    """The first mapper that uses this type of index."""
    mappers = [entry for entry in registry.of_kind("mapper") if entry.plugin.index]
    for entry in mappers:
        if index_type in (entry.plugin.index.name, *entry.plugin.index.aliases):
            return entry
    known = ", ".join(dict.fromkeys(entry.plugin.index.name for entry in mappers))
    remedy = f"Choose from {known}, install its plugin, or give --plugin."
    problem = f"no installed mapper has an index of type {index_type!r}. {remedy}"
    raise QuantplugError(" ".join([problem, *registry.problems]))


def build_index(request: Request[Any], fastas: Sequence[Path], mapper: Entry) -> Index:
    options: ReferenceOptions = request.options
    index_type = mapper.plugin.index
    if (
        (options.decoys or options.genome)
        and not (index_type and index_type.takes_decoys)
        and (options.decoys or not options.gtf)
    ):
        raise QuantplugError(f"{mapper} takes no decoys. Leave them out, or use the default type of index.")
    for path in filter(None, (*fastas, options.decoys, options.genome, options.gtf)):
        check_readable(path)
    index_options = request.validated(index_type.options) if index_type else None

    type_name = index_type.name if index_type else None
    ram_limit = RamLimit(options.ram_limit, type_name, type_name == DEFAULT_INDEX_TYPE)

    # Alignments refer to the transcripts as they are in the FASTA.
    as_given = mapper.plugin.input == "alignments"
    source = fastas[0] if fastas else options.gtf
    assert source
    reader = TranscriptReader(
        source, options.gencode, options.keep_duplicates or as_given, not (options.no_clip or as_given)
    )
    annotation = read_annotation(options.gtf) if options.gtf else None
    alternates = Alternates()
    transcripts, decoy_records = _records(options, fastas, annotation, reader, alternates)
    reference = reader.read(transcripts)
    if annotation:
        genes, exons = annotation.for_transcripts(reference.names, reader.duplicates)
        reference = replace(reference, genes=genes, exons=exons)
    elif reader.labels:
        reference = replace(reference, genes=genes_in_headers(reference.names, reader.labels))
    reference = with_added_targets(request, reference, mapper)
    decoys = None
    if decoy_records and index_type.takes_decoys:
        decoys = Decoys(decoy_records, reader.digests, reference, alternates)
    data = IndexData()
    if index_type:
        what = "targets" if reference.stored_targets else "transcripts"
        log.info("Indexing %s %s of %s bases.", f"{len(reference):,}", what, f"{reference.lengths.sum():,}")
        with mapper.blamed():
            data = index_type.build(index_options, IndexSetup(reference, decoys, request.threads, ram_limit.check))
            # As they would be if loaded, so that kernels are compiled for one kind of array.
            data = IndexData({name: read_only(array) for name, array in data.arrays.items()}, dict(data.settings))
    if decoys:
        decoys.report()
    ram_limit.report()
    info = index_info(type_name, reader, decoys.count if decoys else 0)
    return Index(reference, data, info)


def index_info(index_type: str | None, reader: TranscriptReader, decoy_count: int) -> dict[str, Any]:
    return {
        "type": index_type,
        "keep_duplicates": reader.keep_duplicates,
        "num_decoys": decoy_count,
        "digests": reader.digests.as_text(),
        "duplicates": [list(pair) for pair in reader.duplicates],
    }


def reference_provisions(reference: Reference, mapper: Entry) -> Provisions:
    has = Provisions("places", *(f"target {kind}" for kind in reference.targets.kinds[1:]))
    has.give(name for name in ("genes", "exons") if getattr(reference, name))
    if not mapper.plugin.places_fragments:
        has.remove(["places"], f"{mapper} does not place fragments")
    return has


def with_added_targets(
    request: Request[Any],
    reference: Reference,
    mapper: Entry,
    read_genome: Callable[[Path], Iterator[Record]] = read_fasta,
) -> Reference:
    options: ReferenceOptions = request.options
    has = reference_provisions(reference, mapper)
    has.give(["bases"] if options.genome or not getattr(options, "annotation", None) else [])
    if options.genome and source_path(options.genome).is_file():
        has.give(["genome"])
    elif options.genome:
        has.remove(["genome"], f"{options.genome} is a pipe, which can be read only once")

    def chromosomes() -> Iterator[tuple[str, Bytes]]:
        records = read_genome(options.genome) if options.genome and has.meet(["genome"]) else ()
        return ((record.name, record.codes()) for record in records)

    settings: dict[str, int | float | str | bool] = {}
    for choice in request.choose_optional("target", options.extra_targets, has):
        setup = TargetSetup(reference, chromosomes, request.threads, settings)
        reference = with_targets(reference, CheckedTargets(choice, setup))
    return replace(reference, settings=settings)


def _records(
    options: ReferenceOptions,
    fastas: Sequence[Path],
    annotation: Annotation | None,
    reader: TranscriptReader,
    alternates: Alternates,
) -> tuple[Iterator[Record], Iterator[Record] | None]:
    """Transcripts, and decoys to be read after them."""
    genome = read_fasta(options.genome, see_header=alternates.see_header) if options.genome else None
    if not fastas:
        assert options.genome and annotation
        if not source_path(options.genome).is_file():
            raise QuantplugError(f"{options.genome}: with --gtf the genome is read twice. Give a file, not a pipe.")
        return extract_transcripts(options.genome, annotation), genome
    if genome and options.genome and annotation:
        genome = checked_genome(options.genome, annotation, genome, gives_transcripts=False)
    if not options.decoys:
        return _read_fastas(fastas, reader, (), alternates), genome
    names = DecoyList(options.decoys, fastas, options.gencode)
    records = _read_fastas(fastas, reader, names, alternates)
    return names.transcripts(records), names.decoys(records)


def _read_fastas(
    paths: Sequence[Path], reader: TranscriptReader, decoys: Container[str] | DecoyList, alternates: Alternates
) -> Iterator[Record]:
    """The records of the files in turn. The reader's messages name the file that is being read."""
    earlier_files: dict[str, int] = {}  # by a transcript's name, the number of its file

    def see_header(name: str, header: str) -> None:
        (alternates if name in decoys else reader).see_header(name, header)

    for number, path in enumerate(paths):
        reader.path = path
        for record in read_fasta(
            path, lambda name, *rest: None if name in decoys else reader.check_length(name, *rest), see_header
        ):
            if len(paths) > 1 and record.name not in decoys and earlier_files.setdefault(record.name, number) != number:
                raise QuantplugError(
                    f"{path}, line {record.line:,}: the name {quoted(record.name)} is also in "
                    f"{paths[earlier_files[record.name]]}. Rename or remove one."
                )
            yield record
