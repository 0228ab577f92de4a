"""The mapper for `quant -a --annotation`: spliced alignments to a genome, projected onto the transcripts.

It reads, regroups and pairs records as the bam mapper does. Then each locus of a fragment is fitted to the
transcripts that have an exon there. It needs no genome, but with one it also compares the ends of short reads.
"""

from quantplug.api import Mapper, MapperPlugin, MapperSetup, hookimpl
from quantplug_builtin.mappers.genome.options import GenomeOptions


def _create(options: GenomeOptions, setup: MapperSetup) -> Mapper:
    from quantplug_builtin.mappers.genome.mapper import GenomeMapper

    return GenomeMapper(options, setup)


@hookimpl
def quantplug_mappers() -> list[MapperPlugin]:
    summary = "spliced alignments to a genome, projected onto the transcripts of --annotation"
    return [
        MapperPlugin(name="genome", summary=summary, options=GenomeOptions, create=_create, input="genome alignments")
    ]
