"""The functions of `quantplug`, alone and side by side."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import quantplug
from helpers import column
from quantplug import api

WARNS = """
import logging, threading
from quantplug import api

BOTH_RUNNING = threading.Barrier(2)

class Warns(api.ReadFilter):
    def __init__(self, options, setup):
        self.word = setup.library_type

    def filter(self, batch):
        BOTH_RUNNING.wait(120)
        api.parallel_each(logging.getLogger("quantplug").warning, [self.word], 2)
        BOTH_RUNNING.wait(120)
        return api.Filtered()

@api.hookimpl
def quantplug_read_filters():
    return [api.ReadFilterPlugin(name="warns", summary="", create=Warns)]
"""


def test_every_command_takes_strings(example, tmp_path):
    mates = {"mates1": str(example.mates[0]), "mates2": [str(example.mates[1])]}
    first = quantplug.quantify(index=str(example.index), **mates, gene_map=str(example.gtf), output=f"{tmp_path}/first")
    second = quantplug.infer(f"{tmp_path}/first/quant.h5", f"{tmp_path}/second", use_em=True, num_bootstraps=2)
    assert len(list(second.replicates())) == 2
    exported = quantplug.export(f"{tmp_path}/second", f"{tmp_path}/files", files="quant.sf", kallisto=True)
    assert {path.name for path in exported.iterdir()} == {"quant.sf", "abundance.h5"}
    assert column(exported) == column(tmp_path / "second")
    cohort = quantplug.open_cohort(str(quantplug.merge([first, f"{tmp_path}/second"], f"{tmp_path}/all.h5")))
    assert cohort.samples == ["first", "second"]
    assert np.array_equal(cohort.matrix(), [first.counts, second.counts])
    quantplug.merge(f"{tmp_path}/first", f"{tmp_path}/genes.tsv", genes=True, column="numreads", names="x")
    assert column(tmp_path, "x", "genes.tsv") == pytest.approx(
        column(tmp_path / "first", file="quant.genes.sf"), abs=1e-3
    )


@pytest.fixture
def silenced():
    log = logging.getLogger("quantplug")
    level = log.level
    log.setLevel(logging.CRITICAL)
    logging.disable()
    yield log
    logging.disable(logging.NOTSET)
    assert log.level == logging.CRITICAL
    log.setLevel(level)


def test_runs_side_by_side_keep_their_own_warnings_whatever_the_logger_shows(example, tmp_path, silenced, caplog):
    (tmp_path / "warns.py").write_text(WARNS)

    def quantify(library_type):
        return quantplug.quantify(
            index=example.index,
            mates1=example.mates[0],
            mates2=example.mates[1],
            lib_type=library_type,
            plugin=tmp_path / "warns.py",
            read_filter="warns",
            threads=2,
            output=tmp_path / library_type,
        )

    with ThreadPoolExecutor(2) as pool:
        assert [result.info["warnings"] for result in pool.map(quantify, ["A", "ISR"])] == [["A"], ["ISR"]]
    for library_type in ("A", "ISR"):
        assert (tmp_path / library_type / "quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
        assert (tmp_path / library_type / "logs/salmon_quant.log").read_text().count(" fragments:") == 1
    assert not caplog.records


def test_the_helpers_of_plugins_take_a_path_as_a_string(tmp_path):
    (path := tmp_path / "t.fa").write_text(">a\nACGT\n")
    assert [(record.name, record.letters) for record in api.read_fasta(str(path))] == [("a", b"ACGT")]
    assert list(api.read_lines(str(path))) == [(1, ">a"), (2, "ACGT")]
    with api.open_input(str(path)) as source:
        assert source.read(99) == b">a\nACGT\n"
    with pytest.raises(quantplug.QuantplugError, match="Check the path"):
        next(api.read_fasta(str(tmp_path / "none.fa")))
