"""The default mapper: minimizer seeds, verified by XOR, and aligned with gaps only when that fails."""

from quantplug.api import IndexData, IndexSetup, IndexType, Mapper, MapperPlugin, MapperSetup, hookimpl
from quantplug_builtin.mappers.quasi.options import QuasiIndexOptions, QuasiOptions


def _build(options: QuasiIndexOptions, setup: IndexSetup) -> IndexData:
    from quantplug_builtin.mappers.quasi.index import build_index

    return build_index(options.kmer_len, setup)


def _create(options: QuasiOptions, setup: MapperSetup) -> Mapper:
    from quantplug_builtin.mappers.quasi.mapper import QuasiMapper

    return QuasiMapper(options, setup)


@hookimpl
def quantplug_mappers() -> list[MapperPlugin]:
    index = IndexType(name="quasi", aliases=("puff",), build=_build, options=QuasiIndexOptions, takes_decoys=True)
    summary = "quasi-mapping with selective alignment"
    return [MapperPlugin(name="quasi", summary=summary, options=QuasiOptions, create=_create, index=index)]
