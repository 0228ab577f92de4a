"""An output: each transcript's share of its gene's molecules, as a table, an array and a chart."""

import numpy as np

from quantplug import api

LEAST_FRAGMENTS = 50  # a gene with fewer is left out of the chart, since its shares are mostly noise
HEADER = "Gene\tName\tTPM\tShare\n"


class IsoformShares(api.Output):
    def __init__(self, options: api.Options, setup: api.OutputSetup) -> None:
        """It has no settings."""

    def publish(self, result: "api.Result") -> api.Published:
        genes, gene_map = result.genes, result.gene_map
        assert genes and gene_map  # since it needs "genes"
        gene = gene_map.of_transcript[: len(result.names)]
        shares = np.divide(result.tpm, genes.tpm[gene], out=np.full(len(gene), np.nan), where=genes.tpm[gene] > 0)
        rows = (
            f"{genes.names[gene[at]]}\t{result.names[at]}\t{result.tpm[at]:.6f}\t"
            + ("NA\n" if np.isnan(shares[at]) else f"{shares[at]:.6f}\n")
            for at in np.lexsort((-result.tpm, gene))
        )

        largest = np.zeros(len(genes.names))
        np.maximum.at(largest, gene, np.nan_to_num(shares))
        charted = largest[(np.bincount(gene) > 1) & (genes.counts >= LEAST_FRAGMENTS)]
        counts, edges = np.histogram(100 * charted.clip(max=1), bins=10, range=(0, 100))
        curve = api.Curve(
            "The leading isoform", "its share of the gene, %", edges[:-1] + 5, {"": counts * 1.0}, "genes"
        )
        text = f"{len(charted):,} genes have several isoforms, and {LEAST_FRAGMENTS} fragments or more."
        return api.Published(
            files={"isoform_shares.tsv": "".join([HEADER, *rows]).encode()},
            arrays={"share": shares},
            sections=[api.Section("Isoform shares", text, curves=[curve])],
        )


@api.hookimpl
def quantplug_outputs() -> list[api.OutputPlugin]:
    return [
        api.OutputPlugin(
            name="isoforms",
            summary="each transcript's share of its gene",
            switches={"isoformShares": "write isoform_shares.tsv: each transcript's share of its gene"},
            needs=("genes",),
            create=IsoformShares,
        )
    ]
