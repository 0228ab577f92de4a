#!/usr/bin/env python3
"""Experiments on the model: false differential expression, factorizations, and the coverage of intervals."""

import argparse
import gzip
from itertools import pairwise
from pathlib import Path

import numpy as np
from isal import igzip
from scipy import stats

import make_reads
import quantplug
from score import read_table, score
from tools import Tool
from workloads import Workload, make_reference, make_workload

GROUP_SIZE, SAMPLE_PAIRS, FALSE_DISCOVERY_RATE = 4, 400_000, 0.01
DEPTHS = (1, 10, 100, 1000, np.inf)  # true counts, at which transcripts are divided into groups


def run(name: str, workload: Workload, work: Path) -> Path:
    output = work / "runs" / workload.name / name.replace(" ", "")
    return Tool.named(name).quantify(workload, work / "peers", output, threads=2)[0]


def same_expression_samples(reference: Path) -> list[Workload]:
    """Draws from one set of molecules: the first group without GC bias, and the second with it."""
    folders = [reference / f"same-{number}" for number in range(2 * GROUP_SIZE)]
    samples = [
        Workload(f"chr20/{f.name}", reference, [f / "reads_1.fq.gz", f / "reads_2.fq.gz"], f / "done") for f in folders
    ]
    rng = np.random.default_rng(1)
    names, sequence, offsets = make_reads.read_fasta(reference / "transcripts.fa")
    spans = make_reads.read_exons(reference / "annotation.gtf")
    weights = np.cumsum(make_reads.molecule_shares(rng, [spans[name][0] for name in names]) * np.diff(offsets))
    inserts = np.cumsum(stats.gamma(12, scale=20).pdf(np.arange(900)) * (np.arange(900) >= make_reads.MIN_INSERT))
    for number, sample in enumerate(samples):
        if not sample.truth.exists():
            model = weights / weights[-1], inserts / inserts[-1], (number >= GROUP_SIZE, False, False), np.ones((6, 4))
            mates, _ = make_reads.draw_batch(
                np.random.default_rng([2, number]), sequence, offsets, *model, 100, 0, SAMPLE_PAIRS
            )
            sample.truth.parent.mkdir(exist_ok=True)
            for path, text in zip(sample.reads, mates, strict=True):
                path.write_bytes(igzip.compress(text.tobytes()))
            sample.truth.touch()
    return samples


def false_calls(args: argparse.Namespace) -> None:
    samples = same_expression_samples(make_reference(args.work, "chr20", args.reference))
    print("| Tool | Tested | False calls |\n|---|--:|--:|")
    for name in ("quantplug --gcBias", "salmon-1.10 --gcBias", "kallisto-0.48 --bias"):
        counts, tpm = np.array([list(read_table(run(name, sample, args.work)).values()) for sample in samples]).T
        logs = np.log2(tpm[counts.mean(axis=1) >= 10] + 1)
        logs -= np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
        chances = np.nan_to_num(stats.ttest_ind(logs[:, :GROUP_SIZE], logs[:, GROUP_SIZE:], axis=1).pvalue, nan=1)
        print(
            f"| {name} | {len(logs)} | {(stats.false_discovery_control(chances) < FALSE_DISCOVERY_RATE).sum()} |",
            flush=True,
        )


def factorizations(args: argparse.Namespace) -> None:
    workload = make_workload(args.work, "chr20/plain", args.reference)
    print("| Factorization | MARD | Spearman | Classes | Hits |\n|---|--:|--:|--:|--:|")
    for name in ("compatibility", "rich", "rank", "range", "full"):
        table = run(f"quantplug --optimizer em --factorization {name}", workload, args.work)
        scores, classes = score(read_table(workload.truth), read_table(table)), quantplug.open(table.parent).classes
        mard, spearman = scores["mard"], scores["spearman"]
        print(f"| {name} | {mard:.4f} | {spearman:.4f} | {len(classes):,} | {len(classes.weights):,} |")


def coverage(args: argparse.Namespace) -> None:
    """How often the 95% interval holds the true count: over all transcripts, the expressed, and those by depth."""
    workload = make_workload(args.work, "chr20/plain", args.reference)
    by_depth = "".join(f" From {least:,} |" for least in DEPTHS[:-1])
    print(f"| Tool | All transcripts | Expressed |{by_depth} Median width, expressed |")
    print("|---|" + "--:|" * (len(DEPTHS) + 2))
    for flag in ("--numBootstraps", "--numGibbsSamples"):
        for program in ("quantplug", "salmon-1.10"):
            table, truth = run(f"{program} {flag} 100", workload, args.work), read_table(workload.truth)
            counts = np.array([truth[name][0] for name in read_table(table)])
            replicates = np.frombuffer(
                gzip.decompress((table.parent / "aux_info/bootstrap/bootstraps.gz").read_bytes())
            )
            low, high = np.quantile(replicates.reshape(100, -1), [0.025, 0.975], axis=0)
            covered = (low - 0.01 <= counts) & (counts <= high + 0.01)  # as in scoring, below 0.01 is 0
            groups = [counts >= 0, counts > 0, *((least <= counts) & (counts < end) for least, end in pairwise(DEPTHS))]
            shares = (f"{covered[group].mean():.1%} |" for group in groups)
            print(f"| {program} {flag} |", *shares, f"{np.median((high - low)[counts > 0]):.1f} |", flush=True)


if __name__ == "__main__":
    experiments = {"false-calls": false_calls, "factorizations": factorizations, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("reference", type=Path)
    parser.add_argument("work", type=Path)
    arguments = parser.parse_args()
    experiments[arguments.experiment](arguments)
