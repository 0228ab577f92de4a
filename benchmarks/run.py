#!/usr/bin/env python3
"""Make the workloads, install the peers, run them beside quantplug, and print time, memory and accuracy."""

import argparse
import json
import re
import statistics
import sys
from pathlib import Path

from score import read_table, score
from tools import Tool
from workloads import Workload, make_mouse, make_workload

DEFAULTS = ["quantplug", "salmon-2", "salmon-2 --sketch", "salmon-1.10", "kallisto-0.48", "kallisto-0.52"]
SALMON_LIKE = ["quantplug", "salmon-2", "salmon-1.10"]
SUITE = {
    "mouse/real": [*DEFAULTS, "quantplug --gcBias", "salmon-2 --gcBias"],
    "human/plain": [*DEFAULTS, "quantplug +bias"],
    "human/long": DEFAULTS,
    "human/single": DEFAULTS,
    "chr20/plain": [*DEFAULTS, "quantplug +bias"],
    "chr20/single": DEFAULTS,
    "chr20/short": DEFAULTS,
    "chr20/gc": [*DEFAULTS, *(f"{name} --gcBias" for name in SALMON_LIKE)],
    "chr20/biased": [*DEFAULTS, *(f"{name} +bias" for name in SALMON_LIKE)],
    "chr20/nascent": [*DEFAULTS, *(f"{name} +decoy" for name in SALMON_LIKE)],
    "rsem/simulated": [*DEFAULTS, "rsem"],
}
HEADER = (
    "| Workload | Tool | Wall, s | CPU, s | Peak, GB | MARD | Spearman | TPM error |\n|---|---|--:|--:|--:|--:|--:|--:|"
)
USAGE = "| {workload} | {tool} | {wall:.1f} | {cpu:.1f} | {peak_gb:.2f} |"
SCORES = " {mard:.4f} | {spearman:.3f} | {tpm_error:.3f} |"


def benchmark(workload: Workload, names: list[str], args: argparse.Namespace) -> list[dict[str, object]]:
    """The tools take turns, so that they share the machine's changes of speed."""
    tools, peers = {name: Tool.named(name) for name in names}, args.work / "peers"
    if not args.keep_index:  # unlike the peers', our indexes may be of other code
        for kind in {tool.index_kind for tool in tools.values() if tool.program == "quantplug"}:
            Tool("quantplug", index_kind=kind).index(workload.reference, peers, args.threads, again=True)
    runs: dict[str, list] = {name: [] for name in names}
    for turn in range(args.repeats):
        for name, tool in tools.items():
            if turn == 0 or tool.program == "quantplug" or workload.truth is None:
                output = args.work / "runs" / workload.name / re.sub(r"[^\w.]+", "-", name)
                runs[name].append(tool.quantify(workload, peers, output, args.threads))
    rows = []
    for name, tool in tools.items():
        median = statistics.median_low(usage.wall for _, usage in runs[name])
        table, usage = next(run for run in runs[name] if run[1].wall == median)
        index_usage = tool.index(workload.reference, peers, args.threads)[1]
        scores = score(read_table(workload.truth), read_table(table)) if workload.truth else {}
        rows.append({"workload": workload.name, "tool": name, **usage._asdict(), **scores})
        rows[-1] |= {"walls": [usage.wall for _, usage in runs[name]], "index": index_usage._asdict()}
        print((USAGE + (SCORES if scores else " | | |")).format(**rows[-1]), flush=True)
    return rows


def main(args: argparse.Namespace) -> None:
    (args.work / "peers").mkdir(parents=True, exist_ok=True)
    given = {"mouse/real": args.mouse, "rsem/simulated": args.rsem_sample}
    results = []
    print(HEADER)
    for name in args.workloads or [name for name in SUITE if given.get(name, True)]:
        if name == "mouse/real":
            workload = make_mouse(args.work, args.mouse or sys.exit(f"{name} needs --mouse"))
        else:
            workload = make_workload(args.work, name, args.reference, args.rsem_sample)
        results += benchmark(workload, args.tools or SUITE[name.partition("-")[0]], args)
        (args.work / "results.json").write_text(json.dumps(results, indent=1))
    print("\n| Reference | Index | Wall, s | CPU, s | Peak, GB |\n|---|---|--:|--:|--:|")
    indexes = {
        (row["workload"].partition("/")[0], row["tool"].partition(" -")[0].replace(" +bias", "")): row["index"]
        for row in results
    }
    for (reference, tool), usage in indexes.items():
        print("| {} | {} | {wall:.1f} | {cpu:.1f} | {peak_gb:.2f} |".format(reference, tool, **usage))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "reference", type=Path, help="folder with genome.fa, annotation.gtf and transcripts.fa (or .gz)"
    )
    parser.add_argument("work", type=Path, help="folder in which workloads, peers and indexes are kept")
    parser.add_argument("--workloads", nargs="+", help=f"of {', '.join(SUITE)}; add -2, -3, … for other seeds")
    parser.add_argument("--tools", nargs="+", help="such as 'quantplug +fmd' or 'salmon-1.10 --numBootstraps 30'")
    parser.add_argument("--mouse", type=Path, metavar="FOLDER", help="of the real mouse reads, *_1.fq.gz and *_2.fq.gz")
    parser.add_argument("--rsem-sample", nargs=3, type=Path, metavar=("FASTA", "MATE1", "MATE2"), help="gzipped")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="runs for a median; peers repeat on real reads only")
    parser.add_argument("--keep-index", action="store_true", help="do not rebuild quantplug's index")
    main(parser.parse_args())
