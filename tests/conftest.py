import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from helpers import column, succeed
from make_example import write_example

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.pop("QUANTPLUG_DEBUG", None)


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The made-up sample of `make demo`, with its index and a default result."""
    folder = tmp_path_factory.mktemp("example")
    write_example(folder, pairs=10_000, genes=30, seed=1)
    sample = SimpleNamespace(
        folder=folder,
        fasta=folder / "transcripts.fa",
        genome=folder / "genome.fa",
        gtf=folder / "annotation.gtf",
        index=folder / "index",
        mates=[folder / "reads_1.fq.gz", folder / "reads_2.fq.gz"],
        truth=column(folder, file="truth.tsv"),
        result=folder / "result",
    )
    sample.reads = ["-1", sample.mates[0], "-2", sample.mates[1]]
    sample.quant = ["quant", "-i", sample.index, *sample.reads]
    succeed("index", "-t", sample.fasta, "-i", sample.index)
    succeed(*sample.quant, "-o", sample.result)
    return sample


@pytest.fixture(scope="session")
def data():
    """The public samples that CONTRIBUTING.md lists."""
    folder = Path(os.environ.get("QUANTPLUG_TEST_DATA", "/nonexistent"))
    if not folder.is_dir():
        pytest.skip("needs the public samples; set QUANTPLUG_TEST_DATA to their folder")
    return folder
