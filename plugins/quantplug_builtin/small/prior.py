"""A target model that weighs the prior of each transcript: by a file, or so that every gene has the same in all."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug import api

ROW = re.compile(r'"?([^\s",;]+)"?[\s,;]+"?(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)"?')
BAD_ROW = "{}, line {:,}: it is not a new name and a number above 0. Give just those two columns."


class PriorOptions(api.Options):
    gene_prior: bool = api.option(False, "split each gene's prior among its isoforms", advanced=True, needs=["genes"])
    prior_file: Path | None = api.option(None, "a transcript and the weight of its prior on each line", advanced=True)


class Prior(api.TargetModel):
    def __init__(self, options: PriorOptions) -> None:
        self.options, self.weights, self.headers = options, dict[str, float](), dict[str, int]()
        for number, line in api.read_lines(options.prior_file) if options.prior_file else ():
            row = ROW.fullmatch(line.strip(" \t,;"))
            if row and float(row[2]) > 0 and row[1] not in self.weights:
                self.weights[row[1]] = float(row[2])
            elif not line.startswith("#"):
                if self.weights or re.search(r"\d", line):
                    raise api.QuantplugError(BAD_ROW.format(options.prior_file, number))
                self.headers[re.split(r'[\s",;]', line.lstrip(' \t"'))[0]] = number  # unless it names a transcript
        if not options.gene_prior and not self.weights:
            raise api.QuantplugError("the prior has no weights. Give --genePrior, or a --priorFile that lists some.")

    def adjust(self, problem: api.Problem, optimizer: api.Optimizer) -> api.Problem:
        prior, count = problem.prior.copy(), problem.targets.transcript_count
        if self.options.gene_prior and problem.genes:
            gene = problem.genes.of_transcript[:count]
            prior[:count] /= np.bincount(gene)[gene]
        for word, number in self.headers.items():
            if api.match_names([word], problem.names[:count]).places[0] >= 0:
                raise api.QuantplugError(BAD_ROW.format(self.options.prior_file, number))
        places = api.match_names(list(self.weights), problem.names[:count]).places
        if unknown := [name for name, place in zip(self.weights, places, strict=True) if place < 0]:
            raise api.QuantplugError(f"{self.options.prior_file}: {api.examples(unknown)} is no transcript. Remove it.")
        prior[places] *= list(self.weights.values())
        return replace(problem, prior=prior)


@api.hookimpl
def quantplug_target_models() -> list[api.TargetModelPlugin]:
    summary, flags = "a prior by gene or from a file", ("gene_prior", "prior_file")
    return [
        api.TargetModelPlugin(
            name="prior", summary=summary, create=Prior, options=PriorOptions, selected_by=flags, needs=("prior",)
        )
    ]
