"""The kernel cache is shared between jobs, is never stale, and loads no file that another user could have written."""

import logging
import os
import subprocess
import sys

import pytest

from quantplug.jit import cache
from quantplug.jit.decorators import kernel
from quantplug.jit.intrinsics import widen

STRANGER = 12345
HELPER = "from quantplug.api import inline\nSTEP = {}\n@inline\ndef step(): return STEP\n"
KERNEL = """
import logging, sys
logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message).9s")
from quantplug.api import kernel
from helper import step
@kernel
def advance(value): return value + step()
print(advance(1))
"""


def kernel_jobs(folder, jobs=1, more="", **environment):
    (folder / "job.py").write_text(KERNEL + more)
    settings = {
        **os.environ,
        "QUANTPLUG_CACHE_DIR": str(folder / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
        **environment,
    }
    processes = [
        subprocess.Popen([sys.executable, folder / "job.py"], stdout=subprocess.PIPE, text=True, env=settings)
        for _ in range(jobs)
    ]
    return [process.communicate()[0].split() for process in processes]


def test_the_kernel_cache_is_shared_mended_and_never_stale(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    assert [words[-1] for words in kernel_jobs(tmp_path, jobs=3)] == ["2"] * 3
    assert kernel_jobs(tmp_path) == [["2"]]
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:-10])
    assert kernel_jobs(tmp_path) == [["Compiling", "2"]]
    (tmp_path / "helper.py").write_text(HELPER.format(10))
    assert kernel_jobs(tmp_path) == [["Compiling", "11"]]
    assert kernel_jobs(tmp_path, QUANTPLUG_CPU="x86-64") == [["Compiling", "11"]]


def test_jobs_succeed_with_nowhere_to_cache(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    nowhere = {"QUANTPLUG_CACHE_DIR": "/proc/none", "XDG_CACHE_HOME": "/proc/none", "TMPDIR": str(tmp_path)}
    (tmp_path / f"quantplug-{os.getuid()}").touch()
    assert kernel_jobs(tmp_path, jobs=3, **nowhere) == [["Compiling", "No", "folder", "2"]] * 3


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("QUANTPLUG_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    caplog.set_level(logging.INFO, "quantplug")
    umask = os.umask(0o002)
    yield tmp_path / "cache"
    os.umask(umask)


def doubled(value):
    return 2 * widen(value)


def is_loaded():
    """Whether a new job finds the kernel in the cache."""
    compiled = kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("target", ["file", "folder"])
@pytest.mark.parametrize("change", [0o020, 0o002, "owner"])
def test_what_another_user_could_write_is_compiled_anew_and_once(folder, caplog, target, change):
    assert [is_loaded(), is_loaded()] == [False, True]
    path = folder if target == "folder" else next(folder.iterdir())
    if change != "owner":
        path.chmod(path.stat().st_mode | change)
    elif os.geteuid() == 0:
        os.chown(path, STRANGER, -1)
    else:
        pytest.skip("only root can give a file away")
    assert [is_loaded(), is_loaded()] == [False, True]
    assert f"{folder}: another user could have written" in caplog.text


def test_the_compilers_settings_are_in_the_key(folder, monkeypatch):
    assert [is_loaded(), is_loaded()] == [False, True]
    digest = cache.source_digest
    monkeypatch.setattr(cache, "source_digest", lambda module: digest(module) + "edited" * module.endswith("pipeline"))
    assert not is_loaded()


def test_a_new_kernel_can_call_one_that_came_from_the_cache(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    assert kernel_jobs(tmp_path) == [["Compiling", "2"]]
    caller = "@kernel\ndef advance_twice(value): return advance(advance(value))\nprint(advance_twice(5))\n"
    assert kernel_jobs(tmp_path, more=caller) == [["2", "Compiling", "7"]]
    assert kernel_jobs(tmp_path, more=caller) == [["2", "7"]]
