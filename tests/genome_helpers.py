"""Made-up genomes with their annotations, and alignments to them."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from bam_helpers import FIRST, MATE_REVERSE, PAIRED, PROPER, REVERSE, SECOND, Hit, line
from quantplug.api import Exons, Fate, IndexData, MapperSetup, Orientation, PackedSequences, Reference
from quantplug.choices.hit_faults import first_fault
from quantplug_builtin.mappers.genome.mapper import GenomeMapper
from quantplug_builtin.mappers.genome.options import GenomeOptions


class Transcript(NamedTuple):
    chromosome: str
    strand: str
    exons: list[tuple[int, int]]

    @property
    def positions(self):
        """On the chromosome, of its bases from 5′ to 3′."""
        forward = [at for start, end in self.exons for at in range(start, end)]
        return forward if self.strand == "+" else forward[::-1]


def random_genes(rng, genes=12):
    """Three isoforms of each, on two chromosomes and both strands. They skip exons and keep introns."""
    transcripts = {}
    for gene in range(genes):
        edges = (1000 + 5000 * (gene // 2) + np.cumsum(rng.integers(60, 400, size=10))).tolist()
        exons, strand = list(zip(edges[::2], edges[1::2], strict=True)), "+-"[rng.integers(2)]
        forms = exons, exons[:1] + exons[2:], [*exons[:2], (exons[2][0], exons[3][1]), exons[4]]
        for letter, form in zip("abc", forms, strict=True):
            transcripts[f"g{gene}.{letter}"] = Transcript(f"chr{1 + gene % 2}", strand, form)
    return transcripts


def write_gtf(path, transcripts):
    path.write_text(
        "".join(
            f"{chromosome}\t.\texon\t{start + 1}\t{end}\t.\t{strand}\t.\t"
            f'gene_id "{name.partition(".")[0]}"; transcript_id "{name}";\n'
            for name, (chromosome, strand, exons) in transcripts.items()
            for start, end in exons
        )
    )
    return path


def spliced(positions):
    """The start and the CIGAR of a read with these positions."""
    positions = sorted(positions)
    blocks = [[at for _, at in run] for _, run in groupby(enumerate(positions), lambda both: both[1] - both[0])]
    cigar = f"{len(blocks[0])}M"
    for before, block in pairwise(blocks):
        cigar += f"{block[0] - before[-1] - 1}N{len(block)}M"
    return positions[0], cigar


def aligned_pair(name, transcript, start, end, size=50):
    """Of an ISF library."""
    positions, is_turned = transcript.positions, transcript.strand == "-"
    (first, first_cigar), (second, second_cigar) = (
        spliced(positions[start:][:size]),
        spliced(positions[end - size : end]),
    )
    flags = [MATE_REVERSE, REVERSE][:: -1 if is_turned else 1]
    return [
        line(name, PAIRED | PROPER | FIRST | flags[0], transcript.chromosome, first, first_cigar, mate=("=", second)),
        line(name, PAIRED | PROPER | SECOND | flags[1], transcript.chromosome, second, second_cigar, mate=("=", first)),
    ]


def write_genome_sam(path, lines, lengths=None):
    header = [f"@SQ\tSN:{name}\tLN:{length}" for name, length in (lengths or {"chr1": 40_000, "chr2": 40_000}).items()]
    path.write_text("".join(f"{text}\n" for text in [*header, *lines]))
    return path


def project(folder, transcripts, lines, **options):
    """Each fragment's fate and hits, in the mapper's order."""
    chromosomes, rows = sorted({one.chromosome for one in transcripts.values()}), transcripts.values()
    exons = Exons(
        chromosomes,
        np.array([chromosomes.index(one.chromosome) for one in rows], np.int32),
        np.array([one.strand == "-" for one in rows], np.uint8),
        np.cumsum([0, *(len(one.exons) for one in rows)]),
        *np.array([exon for one in rows for exon in one.exons]).T,
    )
    lengths = np.array([len(one.positions) for one in rows])
    packed = PackedSequences.of(np.zeros(length, np.uint8) for length in lengths)
    reference = Reference(np.array(list(transcripts), np.bytes_), lengths, packed, exons=exons)
    sam = write_genome_sam(folder / "a.sam", lines)
    setup = MapperSetup(reference, IndexData(), "A", 1000, 1, folder, folder, (sam,), annotation=folder / "genes.gtf")
    mapper, fragments = GenomeMapper(GenomeOptions(**options), setup), []
    for batch in mapper.batches():
        hits = mapper.map(batch)
        assert first_fault(hits, len(reference)) is None
        assert ((hits.start >= 0) & (hits.start + hits.length <= lengths[hits.transcript])).all()
        found = [
            Hit(reference.names[transcript], start, length, Orientation(orientation).name, score)
            for transcript, start, length, orientation, score in zip(*(part.tolist() for part in hits[2:]), strict=True)
        ]
        fragments += [(Fate(fate), found[hits.offsets[at] : hits.offsets[at + 1]]) for at, fate in enumerate(hits.fate)]
    return fragments
