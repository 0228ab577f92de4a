"""`quantplug explain`: one gene of some results, as a page."""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from quantplug.choices.options import ExplainOptions
from quantplug.choices.request import Request
from quantplug.explaining.findings import Findings, findings_of, locus_of
from quantplug.explaining.gene_page import Gene, gene_page
from quantplug.explaining.groups import Group
from quantplug.explaining.samples import Sample, find_gene, find_samples, genes_of
from quantplug.report.page import GENERATOR
from quantplug.results.result import Result, open_result
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal
from quantplug.support.staging import staged_file

log = logging.getLogger("quantplug")


def run_explain(request: Request[ExplainOptions]) -> Path:
    options = request.options
    with Journal():
        _check_output(options.output)
        samples = find_samples(options)
        with _best_annotated(samples) as first:
            genes = genes_of(first)
            number = find_gene(options.gene, first, genes)
            isoforms = np.flatnonzero(genes.of_transcript[: len(first.names)] == number)
            locus = locus_of(first.exons, isoforms, len(first.names))
            gene = Gene(number, genes, first.names, first.lengths, isoforms, locus, is_annotated=bool(first.gene_map))
            groups: dict[str, dict[str, Findings]] = defaultdict(dict)
            for sample in samples:
                with open_result(sample.path) as result:
                    if not np.array_equal(result._encoded_names, first._encoded_names):
                        raise QuantplugError(
                            f"{result.path}: its transcripts are not those of {first.path}. Give results of one index."
                        )
                    groups[sample.group][sample.name] = findings_of(result, genes, isoforms, locus)
        with staged_file(options.output) as path:
            path.write_bytes(gene_page(gene, [Group(*item) for item in groups.items()]).encode(errors="replace"))
    log.info("The page is %s.", options.output)
    return options.output


def _best_annotated(samples: list[Sample]) -> Result:
    """The first result that has exons, or else genes, or else the first."""
    for wanted in ("exons", "genes"):
        for sample in samples:
            result = Result(sample.path)
            if result._has(wanted):
                return result
            result.close()
    return Result(samples[0].path)


def _check_output(path: Path) -> None:
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        with path.open("rb") as file:
            if (start := file.read(200)) and GENERATOR.encode() not in start:
                raise QuantplugError(f"{path}: the page would take the place of this result. Give -o a name in .html.")
