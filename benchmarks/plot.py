#!/usr/bin/env python3
"""Plot time against error for one workload, from the results.json that run.py leaves in its work folder."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter


def plot(rows: list[dict], workload: str, output: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for row in sorted((row for row in rows if row["workload"] == workload), key=lambda row: row["wall"]):
        colour = "#0072b2" if row["tool"].startswith("quantplug") else "#666666"
        axes.scatter(row["wall"], row["mard"], color=colour, zorder=2)
        label = {"xytext": (7, 4), "textcoords": "offset points", "color": colour}
        axes.annotate(row["tool"], (row["wall"], row["mard"]), **label)
    axes.set(xscale="log", xlabel="wall time, s (log scale)", ylabel="MARD", title=f"{workload}: lower left is better")
    axes.margins(x=0.3, y=0.15)
    axes.set_xticks(
        [tick for tick in (2, 5, 10, 20, 50, 100, 200, 500) if axes.get_xlim()[0] < tick < axes.get_xlim()[1]]
    )
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.grid(color="#e3e7ec")
    figure.savefig(output, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--workload", default="human/plain")
    args = parser.parse_args()
    plot(json.loads(args.results.read_text()), args.workload, args.output)
