"""The reference of alignments to a genome: the transcripts of an annotation, with their bases if there is a genome."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug.choices.needs import Provisions
from quantplug.choices.options import QuantOptions
from quantplug.choices.request import Choice, Request
from quantplug.contracts.annotation import match_chromosomes
from quantplug.contracts.mapping import IndexData
from quantplug.contracts.reference import PADDING, PackedSequences, Reference
from quantplug.pipeline.indexing import index_info, with_added_targets
from quantplug.reads.streams import check_readable
from quantplug.reference.annotation import Annotation, read_annotation
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.fasta import Record, read_fasta
from quantplug.reference.features import unpack
from quantplug.reference.index import Index
from quantplug.reference.transcripts import TranscriptReader
from quantplug.support.arrays import offsets_of, read_only
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import encode_names


def annotated_index(request: Request[QuantOptions], mapper: Choice) -> Index:
    options = request.options
    assert options.annotation
    for path in filter(None, (options.annotation, options.genome)):
        check_readable(path)
    request.set_aside("transcripts", "gencode")
    annotation = read_annotation(options.annotation)
    if not annotation.transcripts or not annotation.has_exon_lines:
        raise QuantplugError(f"{annotation.path}: it has no exon or CDS lines. Give a GTF or GFF3 with exons.")
    reader = TranscriptReader(annotation.path, keep_duplicates=True, clip_tails=False)
    lengths = np.full(len(annotation.chromosomes), -1)

    def chromosomes(genome: Path) -> Iterator[Record]:
        """The genome's records, spelled as the annotation spells them."""
        number_of = match_chromosomes(annotation.chromosomes)
        for record in read_fasta(genome):
            if (number := number_of(record.name)) >= 0:
                lengths[number] = len(record.letters)
                record = record._replace(name=annotation.chromosomes[number])
            yield record

    if options.genome:
        reference = reader.read(extract_transcripts(options.genome, annotation, chromosomes(options.genome)))
    else:
        reference = _without_bases(annotation, reader)
    genes, exons = annotation.genes, annotation.exons
    if len(reference) < len(annotation.names):
        genes, exons = annotation.for_transcripts(reference.names)
    reference = replace(reference, genes=genes, exons=replace(exons, chromosome_lengths=lengths))

    has = Provisions("fragment lengths")
    request.apply_options(mapper.options, has)
    if has.meet(["fragment lengths"]):
        reference = with_added_targets(request, reference, mapper.entry, chromosomes)
    else:  # added targets stand for short fragments, and whole molecules have no use for them
        request.set_aside("extra_targets")
    return Index(reference, IndexData(), index_info(None, reader, 0))


def _without_bases(annotation: Annotation, reader: TranscriptReader) -> Reference:
    """All bases are unknown. The digest of the sequences is one of their lengths, which tells annotations apart."""
    lengths = np.diff(offsets_of(annotation.exons.ends - annotation.exons.starts)[annotation.exons.offsets])
    for at in np.flatnonzero(annotation.exons.chromosome < 0):
        lengths[at] = sum(max(exon.end - exon.start, 0) for exon in unpack(annotation.transcripts[at].exons))
    reader.digests.add("Seq", lengths.tobytes())
    reader.digests.add("Name", "".join(annotation.names).encode())
    starts = PADDING + offsets_of(lengths)
    words = np.zeros((starts[-1] + PADDING) // 32 + 1, np.int64)
    packed = PackedSequences._make(map(read_only, (words, starts, starts[:1], starts[-1:])))
    return Reference(encode_names(annotation.names), lengths, packed)
