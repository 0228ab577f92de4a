"""Sailfish (Patro, Mount and Kingsford, 2013): the reads' k-mers are counted, and no read is placed."""

from quantplug.api import IndexData, IndexSetup, IndexType, Mapper, MapperPlugin, MapperSetup, Options, hookimpl, option


class KmerIndexOptions(Options):
    kmer_len: int = option(20, "length of the k-mers that are counted", short="k", ge=8, le=31)


def _build(options: KmerIndexOptions, setup: IndexSetup) -> IndexData:
    from quantplug_builtin.mappers.kmer.index import build_index

    return build_index(options.kmer_len, setup.reference, setup.check_memory)


def _create(options: Options, setup: MapperSetup) -> Mapper:
    from quantplug_builtin.mappers.kmer.mapper import KmerMapper

    return KmerMapper(setup)


@hookimpl
def quantplug_mappers() -> list[MapperPlugin]:
    return [
        MapperPlugin(
            name="kmer",
            summary="k-mer counting, as in Sailfish",
            create=_create,
            index=IndexType(name="kmer", build=_build, options=KmerIndexOptions),
            optimizer="squarem",
            places_fragments=False,
        )
    ]
