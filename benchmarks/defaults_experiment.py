#!/usr/bin/env python3
"""What the model's defaults are worth: the change in MARD under each alternative, over seeds and references."""

import argparse
import tempfile
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

import quantplug
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug_builtin.bias.position import PositionBias
from quantplug_builtin.optimizers import solver
from score import read_table, score
from tools import Tool
from workloads import Workload, make_workload

PLAIN = {"chr20/plain": 8, "human/long": 3, "rsem/simulated": 4}  # with their numbers of seeds
BIASED = {"chr20/biased": 4, "human/biased": 2}
SINGLE = {"chr20/single": 8}
ALL_BIAS = {"seq_bias": True, "gc_bias": True, "pos_bias": True}
ALTERNATIVES = {
    "--vbPrior 0.001": ({"vb_prior": 0.001}, nullcontext()),
    "--vbPrior 0.1": ({"vb_prior": 0.1}, nullcontext()),
    "--tolerance 0.01": ({"tolerance": 0.01}, nullcontext()),
    "--tolerance 0.0001": ({"tolerance": 0.0001}, nullcontext()),
    "--vbWarmUp 0": ({"vb_warm_up": 0}, nullcontext()),
    "A warm-up prior of 1": ({}, patch.object(solver, "WARM_UP_PRIOR", 1.0)),
}
SINGLE_ALTERNATIVES = {
    "Only the given fragment lengths": ({}, patch.object(FragmentLengths, "widened", lambda own: own))
}
BIAS_ALTERNATIVES = {"Position bias in effective lengths only": ({}, patch.object(PositionBias, "weighs_hits", False))}


def mard(workload: Workload, work: Path, **options: object) -> float:
    index = Tool("quantplug").index(workload.reference, work / "peers", 2)[0]
    with tempfile.TemporaryDirectory(dir=work) as output:
        keys = ("mates1", "mates2") if len(workload.reads) == 2 else ("unmated_reads",)
        quantplug.quantify(index=index, output=output, **dict(zip(keys, workload.reads, strict=True)), **options)
        return score(read_table(workload.truth), read_table(Path(output) / "quant.sf"))["mard"]


def compare(args: argparse.Namespace, recipes: dict[str, int], alternatives: dict, **common: object) -> None:
    recipes = {name: seeds for name, seeds in recipes.items() if args.rsem_sample or not name.startswith("rsem")}
    changes = defaultdict(list)
    for recipe, seeds in recipes.items():
        for name in (recipe, *(f"{recipe}-{seed}" for seed in range(2, seeds + 1))):
            workload = make_workload(args.work, name, args.reference, args.rsem_sample)
            default = mard(workload, args.work, **common)
            for label, (options, change) in alternatives.items():
                with change:
                    changes[label, recipe].append(100 * (mard(workload, args.work, **common, **options) / default - 1))
    print("| Alternative |", *(f"`{recipe}`, {seeds} seeds |" for recipe, seeds in recipes.items()))
    print("|---|" + "--:|" * len(recipes))
    for label in alternatives:
        samples = [np.array(changes[label, recipe]) for recipe in recipes]
        print(
            f"| {label} |", *(f"{x.mean():+.1f} ± {x.std(ddof=1) / len(x) ** 0.5:.1f} |" for x in samples), flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--rsem-sample", nargs=3, type=Path, metavar=("FASTA", "MATE1", "MATE2"), help="gzipped")
    arguments = parser.parse_args()
    compare(arguments, PLAIN, ALTERNATIVES)
    compare(arguments, SINGLE, SINGLE_ALTERNATIVES)
    compare(arguments, BIASED, BIAS_ALTERNATIVES, **ALL_BIAS)
