"""The mapper for `quant -a`: SAM, BAM and CRAM alignments to the transcripts, in any order.

file -> blocks of BAM records -> checked entries -> partitions by read name -> pairs -> error model -> hits
"""

from quantplug.api import Mapper, MapperPlugin, MapperSetup, hookimpl
from quantplug_builtin.mappers.bam.options import BamOptions


def _create(options: BamOptions, setup: MapperSetup) -> Mapper:
    from quantplug_builtin.mappers.bam.mapper import BamMapper

    return BamMapper(options, setup)


@hookimpl
def quantplug_mappers() -> list[MapperPlugin]:
    summary = "alignments from SAM, BAM or CRAM, with a learned error model"
    return [MapperPlugin(name="bam", summary=summary, options=BamOptions, create=_create, input="alignments")]
