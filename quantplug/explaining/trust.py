"""`trust.tsv`: for every gene, how far its numbers can be trusted."""

import numpy as np

from quantplug.contracts.outputs import Output, OutputSetup, Published, Section
from quantplug.explaining.junctions import junctions_of, misfits
from quantplug.explaining.sharing import Ledger
from quantplug.explaining.tallies import has_tallies
from quantplug.results.result import Result
from quantplug.support.arrays import offsets_of
from quantplug.support.cells import text_cell

FEW_FRAGMENTS = 10.0
POOR_FIT = 0.25  # the unevenness of real coverage alone gives misfits of up to 0.15
MUCH_SHARED = 0.5
FEW, MISFIT, SHARED, ALIKE = "few fragments", "junctions fit poorly", "mostly shared", "isoforms alike"
HEADER = "Name Symbol NumReads JunctionReads JunctionMisfit AlikeIsoforms SharedFraction SharedWith Doubts"


def doubts(count: float, misfit: float, shared: float, has_look_alikes: bool) -> list[str]:
    if round(count, 3) < FEW_FRAGMENTS:
        return [FEW, SHARED] if shared > MUCH_SHARED else [FEW]
    found = {MISFIT: misfit > POOR_FIT, SHARED: shared > MUCH_SHARED, ALIKE: has_look_alikes}
    return [doubt for doubt, holds in found.items() if holds]


class TrustTable(Output):
    def __init__(self, setup: OutputSetup) -> None:
        """It has no settings."""

    def publish(self, result: Result) -> Published:
        genes, size = result.gene_map, len(result.counts)
        assert genes
        gene_count, ledger = len(genes.names), Ledger(result, genes.of_transcript)
        counts = np.bincount(genes.of_transcript[:size], result.counts, gene_count)
        crossings = misfit = np.full(gene_count, np.nan)
        if result.exons and has_tallies(result):
            junctions = junctions_of(result, result.exons, np.arange(size))
            crossings, misfit = misfits(junctions, genes.of_transcript, gene_count)
        shared, by_gene = ledger.shared(gene_count), np.argsort(ledger.gene, kind="stable")
        offsets = offsets_of(np.bincount(ledger.gene, minlength=gene_count))
        has_isoforms = np.bincount(genes.of_transcript[:size], minlength=gene_count) > 1

        lines, tally = ["\t".join(HEADER.split())], dict.fromkeys(["no doubt", MISFIT, SHARED, ALIKE], 0)
        for gene, name in enumerate(genes.names):
            entries = by_gene[offsets[gene] : offsets[gene + 1]]
            alike = ledger.look_alikes(entries) if has_isoforms[gene] and counts[gene] >= FEW_FRAGMENTS else []
            rival = genes.names[ledger.rivals(entries)[0].gene] if shared[gene] >= 0.0005 else ""
            found = doubts(counts[gene], misfit[gene], shared[gene], bool(alike))
            for doubt in () if FEW in found else found or ["no doubt"]:
                tally[doubt] += 1
            cells = (
                text_cell(name),
                text_cell(genes.symbols[gene]),
                f"{counts[gene]:.3f}",
                _cell(crossings[gene], 0),
                _cell(misfit[gene], 3),
                text_cell(";".join(",".join(result.names[row] for row in rows) for rows in alike)),
                _cell(shared[gene] if len(entries) else np.nan, 3),
                text_cell(rival),
                "; ".join(found),
            )
            lines.append("\t".join(cells))
        text = f"Of the genes with {FEW_FRAGMENTS:.0f} fragments or more. trust.tsv lists all genes."
        table = [("Doubt", "Genes"), *((doubt, f"{count:,}") for doubt, count in tally.items())]
        return Published(
            files={"trust.tsv": "\n".join([*lines, ""]).encode()},
            arrays={"junction_misfit": misfit, "shared": shared},
            sections=[Section("How far to trust the genes", text, table=table)],
        )


def _cell(value: float, decimals: int) -> str:
    return "NA" if np.isnan(value) else f"{value:.{decimals}f}"
