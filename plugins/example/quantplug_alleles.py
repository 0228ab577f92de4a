"""Allele-specific counts. Each transcript that holds a sample's phased SNPs is replaced by its two haplotypes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from quantplug import api

SNP = re.compile(r"(\S+)\s+([0-9]+)\s+([ACGT])\|([ACGT])")
ABOUT: dict[str, Any] = {"name": "alleles", "summary": "counts for both haplotypes"}


class SnpOptions(api.Options):
    snps: Path | None = api.option(None, "phased SNPs, in lines such as `chr1 1234 A|G`")


def haplotypes(options: SnpOptions, setup: api.TargetSetup) -> Iterator[api.NewTarget]:
    reference, exons, snps = setup.reference, setup.reference.exons, {}
    assert exons
    number_of = api.match_chromosomes(exons.chromosomes)
    for number, line in api.read_lines(options.snps) if options.snps else ():
        if not (snp := SNP.fullmatch(line.strip())):
            raise api.QuantplugError(f"{options.snps}, line {number}: no phased SNP. Write it as `chr1 1234 A|G`.")
        snps[number_of(snp[1]), int(snp[2]) - 1] = ["ACGT".index(base) for base in snp.group(3, 4)]
    if all(chromosome < 0 for chromosome, _ in snps):
        raise api.QuantplugError("No SNP is on a chromosome of the annotation. Check the file of --snps.")
    for row in range(reference.targets.transcript_count):
        own, is_reverse = range(*exons.offsets[row : row + 2]), bool(exons.is_reverse[row])
        places = sorted((at for exon in own for at in range(exons.starts[exon], exons.ends[exon])), reverse=is_reverse)
        chromosome, copies = int(exons.chromosome[row]), np.array([reference.codes(row)] * 2)
        for at, place in enumerate(places[: copies.shape[1]]):
            if bases := snps.get((chromosome, place)):
                copies[:, at] = 3 - np.array(bases) if is_reverse else bases
        if (copies[0] != copies[1]).any() and reference.lengths[row] <= len(places) <= reference.full_lengths[row]:
            for copy, codes in enumerate(copies, 1):
                yield api.NewTarget(f"{reference.names[row]}-haplotype{copy}", "allele", codes, transcript=row)


class InPlace(api.HitModel):
    """The sample has no third copy, so the reference's takes no fragments."""

    def __init__(self, _: api.Options, setup: api.RunSetup) -> None:
        self.replaced = setup.reference.targets.transcript[setup.reference.targets.of_kind("allele")]

    def weigh(self, batch: api.ReadBatch, hits: api.Hits) -> api.Reweighed:
        return api.Reweighed(hits=hits.only(~np.isin(hits.transcript, self.replaced)))


class Table(api.Output):
    def publish(self, result: api.Result) -> api.Published:
        alleles = result.targets.of_kind("allele")
        rows = zip(result.targets.transcript[alleles[::2]], result.target_counts[alleles].reshape(-1, 2), strict=True)
        lines = [f"{result.names[row]}\t{first:.3f}\t{second:.3f}\n" for row, (first, second) in rows]
        return api.Published(files={"alleles.tsv": "".join(["Name\tFirst\tSecond\n", *lines]).encode()})


@api.hookimpl
def quantplug_targets() -> list[api.TargetPlugin]:
    plugin = api.TargetPlugin(**ABOUT, options=SnpOptions, create=haplotypes, needs=("exons",), selected_by=("snps",))
    return [plugin]


@api.hookimpl
def quantplug_hit_models() -> list[api.HitModelPlugin]:
    return [api.HitModelPlugin(**ABOUT, create=InPlace, needs=("target allele",), default=True)]


@api.hookimpl
def quantplug_outputs() -> list[api.OutputPlugin]:
    return [api.OutputPlugin(**ABOUT, create=lambda *_: Table(), needs=("target allele",), default=True)]
