"""Lightweight alignment (Patro, Duggal and Kingsford, 2015): chains of exact matches from an FMD-index."""

from quantplug.api import IndexData, IndexSetup, IndexType, Mapper, MapperPlugin, MapperSetup, Options, hookimpl, option


class SmemOptions(Options):
    min_len: int = option(19, "shortest exact match to use as a seed", advanced=True, ge=8, le=1000)
    coverage: float = option(0.7, "share of a fragment's bases that seeds must cover", advanced=True, ge=0, le=1)
    split_width: int = option(
        10, "re-seed in long SMEMs with at most this many occurrences", advanced=True, ge=0, le=100_000
    )
    max_occ: int = option(200, "skip seeds that occur more often", advanced=True, ge=1, le=100_000)
    discard_orphans_quasi: bool = option(False, "drop pairs of which only one mate maps", advanced=True)


def _build(options: Options, setup: IndexSetup) -> IndexData:
    from quantplug_builtin.mappers.smem.index import build_index, memory_needed

    setup.check_memory(memory_needed(setup.reference))
    return build_index(setup.reference, setup.threads)


def _create(options: SmemOptions, setup: MapperSetup) -> Mapper:
    from quantplug_builtin.mappers.smem.mapper import SmemMapper

    return SmemMapper(options, setup)


@hookimpl
def quantplug_mappers() -> list[MapperPlugin]:
    index = IndexType(name="fmd", build=_build)
    summary = "chains of super-maximal exact matches, scored by coverage"
    return [MapperPlugin(name="smem", summary=summary, options=SmemOptions, create=_create, index=index)]
