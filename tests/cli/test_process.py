"""Closed streams, a limit on address space, and Ctrl-C at awkward moments."""

import os
import resource
import signal
import subprocess
import sys

import pytest

from helpers import COMMAND, column, spawn


def test_a_run_needs_no_standard_stream(example, tmp_path):
    done = spawn(*example.quant, "-o", tmp_path, preexec_fn=lambda: os.closerange(0, 3))
    assert done.returncode == 0
    assert column(tmp_path) == column(example.result)


def test_a_run_outlives_the_reader_of_its_messages(example, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        done = subprocess.run([*COMMAND, *example.quant, "-o", tmp_path], stderr=pipe, timeout=600)
    assert done.returncode == 0
    assert column(tmp_path) == column(example.result)


def test_a_result_for_a_closed_output_is_not_lost_quietly():
    done = spawn("--version", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "standard output is closed" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_threads_that_do_not_fit_the_address_limit(example, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_STACK, (1 << 30, resource.getrlimit(resource.RLIMIT_STACK)[1]))
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30,) * 2)  # too little for one thread's stack

    done = spawn(*example.quant, "-q", "-p", 2, "-o", tmp_path / "out", preexec_fn=limit)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "out of memory, under a limit of 1,024 MB" in done.stderr
    assert not (tmp_path / "out").exists()


INTERRUPTED = """
import os, signal, sys, time

def interrupt(*_):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(30)

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {action}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
import quantplug.__main__
"""


@pytest.mark.parametrize(
    ("module", "action"),
    [
        ("logging", "interrupt()"),
        ("numpy", "type('Wrapped', (), {'a': type('A', (), {'__set_name__': interrupt})()})"),
        ("numpy", "type('Lost', (), {'__del__': interrupt})(); time.sleep(30)"),
    ],
)
def test_ctrl_c_while_modules_load(module, action):
    program = INTERRUPTED.format(module=module, action=action)
    done = subprocess.run([sys.executable, "-c", program, "plugins"], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "quantplug: stopped before the work was done.\n")
