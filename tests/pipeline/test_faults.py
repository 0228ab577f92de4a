"""Kills, full disks, reruns and crowded caches never leave output that looks whole and is not."""

import fcntl
import gzip
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import COMMAND, column, meta_info, refuse, run, spawn, succeed, write_reads
from quantplug.support.staging import staging


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(example, tmp_path):
    """A finished run, with a file of the user's beside it."""
    folder = shutil.copytree(example.result, tmp_path / "out")
    (folder / "aux_info" / "notes.txt").write_text("mine")
    return folder


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_rerun_leaves_the_earlier_result(example, earlier, tmp_path, stop):
    before, fifo = snapshot(earlier), tmp_path / "reads"
    os.mkfifo(fifo)
    words = [*COMMAND, "quant", "-i", example.index, "-r", fifo, "-o", earlier]
    process = subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    with fifo.open("wb") as reads:
        reads.write(gzip.decompress(example.mates[0].read_bytes()))
        process.send_signal(stop)
        messages = process.communicate(timeout=120)[1]
    assert process.returncode == (-stop if stop == signal.SIGKILL else 128 + stop)
    assert "Traceback" not in messages
    after = snapshot(earlier)
    if stop == signal.SIGKILL:  # it cannot remove its hidden folder, so the next run does
        after = {name: content for name, content in after.items() if not name.startswith(".quantplug-partial-")}
    assert after == before
    succeed(*example.quant, "-o", earlier)
    assert not list(earlier.glob(".quantplug-partial-*"))


def test_a_kill_at_any_moment_of_the_move_leaves_no_mixed_result(example, earlier, monkeypatch):
    replace, states = Path.replace, []

    def watched(source, target):
        if (earlier / "quant.sf").exists():
            states.append(meta_info(earlier)["library_types"])
        moved = replace(source, target)
        if (earlier / "quant.sf").exists():
            states.append(meta_info(earlier)["library_types"])
        return moved

    succeed("quant", "-i", example.index, "-r", example.mates[0], "-o", earlier.parent / "warm")
    monkeypatch.setattr(Path, "replace", watched)
    succeed("quant", "-i", example.index, "-r", example.mates[0], "-o", earlier)
    assert states == [["SR"]]  # only once the last file is in


@pytest.mark.parametrize("limit", [0, 3000, 20_000])
def test_a_full_disk(example, earlier, tmp_path, limit):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    index = shutil.copytree(example.index, tmp_path / "index")
    for folder, words in (
        (earlier, [*example.quant, "-o", earlier]),
        (index, ["index", "-t", example.fasta, "-i", index]),
    ):
        before = snapshot(folder)
        done = spawn(*words, "-q", preexec_fn=fill)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert "cannot write the output" in done.stderr
        assert snapshot(folder) == before


def test_a_rerun_removes_what_the_last_run_wrote_and_nothing_else(example, earlier):
    extras = ["-g", example.gtf, "--numBootstraps", 2, "--gcBias", "--dumpEq", f"--writeMappings={earlier / 'm.sam'}"]
    succeed(*example.quant, "-o", earlier, *extras, "--auxDir", "aux")
    succeed(*example.quant, "-o", earlier)
    assert snapshot(earlier).keys() == snapshot(example.result).keys() | {"aux_info/notes.txt"}
    succeed(*example.quant, "-o", earlier, "--skipQuant")
    assert not (earlier / "quant.sf").exists()


def test_a_rerun_spares_its_own_input_and_another_programs_files(example, earlier):
    (earlier / "abundance.h5").write_text("kallisto's")
    succeed(*example.quant, "-o", earlier, "-z", earlier / "m.sam", "--writeUnmappedNames")
    succeed("infer", earlier / "quant.h5", "-o", earlier)
    assert (earlier / "aux_info/unmapped_names.txt").exists()
    succeed(*example.quant, "-o", earlier, "-z", earlier / "m.sam")
    succeed("quant", "-t", example.fasta, "-a", earlier / "m.sam", "-o", earlier)
    assert (earlier / "m.sam").exists()
    assert (earlier / "abundance.h5").read_text() == "kallisto's"
    succeed("export", earlier, "--kallisto", "-o", earlier)
    succeed(*example.quant, "-o", earlier)
    assert not (earlier / "abundance.h5").exists()


def test_mappings_elsewhere_wait_for_the_run_to_succeed(example, earlier, tmp_path):
    (tmp_path / "m.sam").write_text("earlier")
    assert run(*example.quant, "-z", tmp_path / "m.sam", "--minAssignedFrags", 10**6, "-o", earlier).status == 1
    assert (tmp_path / "m.sam").read_text() == "earlier"


def test_an_output_never_replaces_an_input(example, earlier):
    succeed(*example.quant, "-z", earlier / "postSample.bam", "-o", earlier)
    before = snapshot(earlier)
    assert "is an input" in run("quant", "-t", example.fasta, "-a", earlier / "postSample.bam", "-s", "-o", earlier).err
    assert snapshot(earlier) == before


def test_a_partial_export_joins_only_its_own_run(example, tmp_path):
    succeed("quant", "-i", example.index, "-r", example.mates[0], "-o", tmp_path / "other", "-w", 1)
    succeed("export", example.result, "-o", tmp_path / "export")
    succeed("export", example.result, "-o", tmp_path / "export", "--files", "abundance.h5")
    assert "another run's" in refuse("export", tmp_path / "other", "--output", tmp_path / "export", "--files", "fld.gz")


def test_mappings_never_overwrite_an_input(example, tmp_path):
    reads = write_reads(tmp_path, ["ACGT"])
    assert "one of the inputs" in refuse("quant", "-i", example.index, *reads, "-z", reads[1], "-o", tmp_path)


def test_a_failed_rerun_changes_nothing(example, earlier, tmp_path):
    before = snapshot(earlier)
    (tmp_path / "cut.gz").write_bytes(example.mates[0].read_bytes()[:-50])
    assert run("quant", "-i", example.index, "-r", tmp_path / "cut.gz", "-o", earlier).status == 1
    assert "untouched" in run("quant", "-i", example.index, *write_reads(tmp_path, ["ACGT"]), "-o", earlier).err
    assert snapshot(earlier) == before


def test_too_few_fragments_fail_as_in_salmon(example, tmp_path):
    outcome = run("quant", "-i", example.index, *write_reads(tmp_path, ["ACGT"]), "-o", tmp_path)
    assert outcome.status == 1
    assert "only 0 of 1 fragments" in outcome.err
    assert set(column(tmp_path).values()) == {0}
    assert meta_info(tmp_path)["quant_errors"] == ["insufficient_assigned_fragments"]
    assert "num_targets" in meta_info(tmp_path)
    assert not (tmp_path / "lib_format_counts.json").exists()
    assert "its run failed" in refuse("quantmerge", "--quants", tmp_path, "--output", tmp_path / "merged.tsv")


def test_an_index_replaces_only_an_index_of_ours(example, tmp_path):
    index = shutil.copytree(example.index, tmp_path / "index")
    (index / "notes.txt").write_text("mine")
    before = snapshot(index)
    refuse("index", "-t", example.mates[0], "-i", index)
    assert snapshot(index) == before
    succeed("index", "-t", example.fasta, "-i", index, "-k", 21)
    assert json.loads((index / "info.json").read_text())["k"] == 21
    assert (index / "notes.txt").read_text() == "mine"
    (index / "info.json").write_text('{"index_version": 4}')
    assert "another program's index" in refuse("index", "-t", example.fasta, "-i", index)


def test_an_unwritable_output_is_found_before_any_read(example, tmp_path):
    os.mkfifo(tmp_path / "never written")
    (tmp_path / "file").touch()
    for output in (tmp_path / "file", tmp_path / "file" / "below", "/proc/quantplug"):
        assert "cannot write" in refuse(
            "quant", "-i", example.index, "-r", tmp_path / "never written", "--output", output
        )


def test_an_error_ends_the_run_while_other_threads_wait_on_a_pipe(example, tmp_path):
    os.mkfifo(tmp_path / "stalled")
    (tmp_path / "bad").write_text("@a\nACGT\n+\nFFFFFFFF\n")
    done = spawn(
        "quant", "-i", example.index, "-1", tmp_path / "bad", "-2", tmp_path / "stalled", "-o", tmp_path, "-p", 4
    )
    assert done.returncode == 1
    assert "record 1" in done.stderr


def test_a_free_lock_does_not_condemn_a_live_run(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)  # as two nodes see each other's locks
    with staging(tmp_path) as first, staging(tmp_path):
        assert first.folder.is_dir()


def test_the_work_of_another_node_is_left(example, tmp_path):
    script = "import os, pathlib, socket, sys; from quantplug.support.staging import staging\n"
    script += "socket.gethostname = lambda: 'node7'\nwith staging(pathlib.Path(sys.argv[1])): os._exit(0)"
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    (partial,) = tmp_path.iterdir()
    assert f"{partial} is the work of a run on node7" in succeed(*example.quant, "-o", tmp_path).err
    assert (partial / "output").is_dir()


def test_a_terminal_gets_a_progress_bar(example, tmp_path):
    leader, follower = os.openpty()
    process = subprocess.Popen([*COMMAND, *map(str, example.quant), "-o", tmp_path], stderr=follower)
    shown = b""
    while b"Results are in" not in shown:
        shown += os.read(leader, 4096)
    assert process.wait() == 0
    assert b"[####################] 100%" in shown
    assert "\r" not in spawn(*example.quant, "-o", tmp_path).stderr
