#!/usr/bin/env python3
"""Write a small made-up sample into a folder: a genome, its genes and transcripts, reads, and the truth."""

import argparse
from pathlib import Path

from quantplug.testing import simulate


def write_example(folder: Path, pairs: int, genes: int, seed: int) -> None:
    """The reference depends on `genes` alone, so seeds give several samples of it. The library type is ISR."""
    simulate(folder, genes=genes, fragments=pairs, seed=seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=10_000)
    parser.add_argument("--genes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    write_example(**vars(parser.parse_args()))
