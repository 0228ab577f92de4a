#!/usr/bin/env python3
"""Make the workloads, install the peers, run them beside quantplug, and print time, memory and accuracy."""

import argparse
import json
import re
import statistics
from pathlib import Path

from score import read_table, score
from tools import Tool
from workloads import Workload, make_workload

DEFAULTS = ["quantplug", "salmon-2", "salmon-2 --sketch", "salmon-1.10", "kallisto-0.48", "kallisto-0.52"]
SALMON_LIKE = ["quantplug", "salmon-2", "salmon-1.10"]
SUITE = {
    "human/plain": DEFAULTS,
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
ROW = "| {workload} | {tool} | {wall:.1f} | {cpu:.1f} | {peak_gb:.2f} | {mard:.4f} | {spearman:.3f} | {tpm_error:.3f} |"


def benchmark(workload: Workload, name: str, args: argparse.Namespace) -> dict[str, object]:
    tool, peers = Tool.named(name), args.work / "peers"
    output = args.work / "runs" / workload.name / re.sub(r"[^\w.]+", "-", name)
    ours = tool.program == "quantplug"
    if ours:  # unlike the peers', its index may be of other code; and a first run may compile
        tool.index(workload.reference, peers, args.threads, again=not args.keep_index)
    runs = [tool.quantify(workload, peers, output, args.threads) for _ in range(args.repeats if ours else 1)]
    table, usage = next(run for run in runs if run[1].wall == statistics.median_low(run[1].wall for run in runs))
    index_usage = tool.index(workload.reference, peers, args.threads)[1]
    scores = score(read_table(workload.truth), read_table(table))
    return {"workload": workload.name, "tool": name, **usage._asdict(), **scores, "index": index_usage._asdict()}


def main(args: argparse.Namespace) -> None:
    (args.work / "peers").mkdir(parents=True, exist_ok=True)
    results = []
    print(HEADER)
    for name in args.workloads or [name for name in SUITE if args.rsem_sample or not name.startswith("rsem")]:
        workload = make_workload(args.work, name, args.reference, args.rsem_sample)
        for tool in args.tools or SUITE[name.partition("-")[0]]:
            results.append(benchmark(workload, tool, args))
            print(ROW.format(**results[-1]), flush=True)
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
    parser.add_argument("--rsem-sample", nargs=3, type=Path, metavar=("FASTA", "MATE1", "MATE2"), help="gzipped")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="runs of quantplug, of which the median is shown")
    parser.add_argument("--keep-index", action="store_true", help="do not rebuild quantplug's index")
    main(parser.parse_args())
