"""The kernel cache is shared between jobs, is never stale, and loads no file that another user could have written."""

import logging
import os
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from quantplug import QuantplugError
from quantplug.jit import cache, versions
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
    os.utime(folder / "job.py", (0, 0))  # the cache of an older numba goes by this time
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
    return not compiled.dispatcher.signatures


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


def test_a_cached_kernel_runs_without_numba_which_may_still_come_later(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    more = "print('numba' in sys.modules)\nimport numba\nprint(numba.njit(lambda: advance(4))(), advance(2))\n"
    assert kernel_jobs(tmp_path, more=more) == [["Compiling", "2", "True", "5", "3"]]
    assert kernel_jobs(tmp_path, more=more) == [["2", "False", "5", "3"]]


def first_scaled(values, factor=2):
    if len(values) == 0:
        raise ValueError("no values")
    return values[0] * factor, np.exp(values[0] * 0.0)


def test_each_kind_of_argument_gets_its_own_code(folder):
    numbers = np.arange(3, 9)
    for is_cached in (False, True):
        scaled = kernel(first_scaled)
        assert scaled(numbers) == (6, 1)
        assert scaled(numbers[::-1], factor=0.5) == (4, 1)
        assert scaled(numbers.astype(np.uint8)) == (6, 1)
        with pytest.raises(ValueError, match="no values"):
            scaled(numbers[:0])
        assert len(scaled.dispatcher.signatures) == (0 if is_cached else 3)


def field_a(pair):
    return pair.a


def test_named_tuples_of_one_name_are_told_apart(folder):
    assert [kernel(field_a)(namedtuple("Pair", fields)(1, 2)) for fields in ("a b", "b a")] == [1, 2]


def test_an_argument_that_only_numba_knows_is_left_to_it(folder):
    assert [kernel(field_a)(namedtuple("Pair", "a b")(2j, 0)) for _ in range(2)] == [2j, 2j]
    assert [path.stat().st_mode & 0o777 for path in folder.iterdir()] == [0o700]


def test_an_unknown_numba_uses_its_own_cache_which_is_never_stale(tmp_path):
    job = "from quantplug.jit import versions\nversions.NEWEST_TESTED = (0, 0)\n"
    counted = "print(sum(advance.stats.cache_hits.values()))\n"
    for step, expected in ((1, ["2", "0"]), (1, ["2", "1"]), (10, ["11", "0"])):
        (tmp_path / "helper.py").write_text(job + HELPER.format(step))
        (words,) = kernel_jobs(tmp_path, more=counted)
        assert [words[0], *words[-2:]] == ["numba", *expected]
    assert not list((tmp_path / "cache").glob("*.kernel"))


def test_a_numba_that_is_too_old_is_refused(monkeypatch):
    monkeypatch.setattr(versions, "numba_version", lambda: "0.61.2")
    with pytest.raises(QuantplugError, match=r"Install numba 0\.62 or newer"):
        kernel(doubled)(1)
