import errno
import fcntl
import importlib
import math
import os
import subprocess
import sys

import numba.core.caching
import numba.core.codegen
import pytest

from emulation._numerics import _numba_cache

pytestmark = pytest.mark.slow

SOURCE = "from emulation._numerics import routine\n@routine(steps=lambda x: 1)\ndef double(x: float): return 2 * x"


@pytest.fixture
def double(tmp_path, monkeypatch):
    (tmp_path / "cached.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: importlib.reload(importlib.import_module("cached")).double
    del sys.modules["cached"]


def test_a_cache_that_cannot_be_written_stops_nothing(double, monkeypatch):
    def full(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", full)
    assert double()(2.0) == 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(double, tmp_path, suffix):
    double()(1.0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:30])
    assert double()(2.0) == 4
    assert (function := double())(3.0) == 6 and function.code.call.stats.cache_hits


def test_each_kind_of_processor_has_files_of_its_own(double, tmp_path, monkeypatch):
    for kind in ("first", "second"):
        monkeypatch.setattr(_numba_cache, "_processor_digest", lambda kind=kind: kind)
        assert (function := double())(1.0) == 2 and not function.code.call.stats.cache_hits
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.nbc"))) == 2


CHANGES_IN_NUMBA = {
    "a name has moved": lambda patch: patch.delattr(numba.core.codegen, "get_host_cpu_features"),
    "a method has gone": lambda patch: patch.setattr(_numba_cache, "IndexDataCacheFile", lambda *arguments: object()),
    "the arguments differ": lambda patch: patch.setattr(_numba_cache, "IndexDataCacheFile", lambda: None),
}


@pytest.mark.parametrize("change", CHANGES_IN_NUMBA)
def test_a_numba_whose_private_names_have_changed_still_compiles_and_keeps_routines(double, monkeypatch, change):
    CHANGES_IN_NUMBA[change](monkeypatch)
    if change == "a name has moved":
        monkeypatch.delitem(sys.modules, _numba_cache.__name__)
    first = double()
    assert first(2.0) == 4 and not first.code.can_be_kept and not first.code.call.stats.cache_hits
    second = double()
    assert second(3.0) == 6 and second.code.call.stats.cache_hits


def test_numbas_own_cache_may_be_cut_short_too(double, monkeypatch, tmp_path):
    CHANGES_IN_NUMBA["the arguments differ"](monkeypatch)
    double()(1.0)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:30])
    assert double()(2.0) == 4


def test_the_installed_numba_needs_no_fallback(double):
    assert double().code.can_be_kept


CHAIN = """
import numpy as np
from emulation import GaSP, LinkedGaSP, Node
from emulation._support import compiling
x = np.linspace(0, 1, 9)
with compiling(["auto"], ["auto"]) as is_going:
    assert not is_going()
chain = LinkedGaSP([Node("f", ["x"], {"w": GaSP.fit(x, x**3)}), Node("g", ["w"], {"y": GaSP.fit(x, np.exp(x))})])
print(chain.predict_arrays({"x": [0.7]})["y"][0])
"""


def test_with_the_compiler_turned_off_a_chain_is_fitted_and_linked_in_plain_python():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", CHAIN], env=environment, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(math.exp(0.7**3), rel=1e-3)
    assert done.stderr.count("NUMBA_DISABLE_JIT is set") == 1


class FakeClock:
    """A stand-in for `time`, which passes only in sleeps. It calls `meanwhile` during each."""

    def __init__(self, meanwhile):
        self.now = 0.0
        self._meanwhile = meanwhile

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self._meanwhile()
        self.now += seconds


def test_a_process_waits_for_another_that_is_compiling_but_not_for_ever(double, monkeypatch):
    code = double().code
    kept_while_waiting = []
    clock = FakeClock(meanwhile=lambda: kept_while_waiting.append(code.is_kept))
    monkeypatch.setattr(_numba_cache, "time", clock)
    monkeypatch.setattr(_numba_cache, "_PATIENCE_SECONDS", 1.0)
    with code._cache.lock.open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        code.keep()
        assert clock.now == 0 and not code.is_kept
        compiled = code.call
    assert clock.now == pytest.approx(1.0, abs=0.1) and not any(kept_while_waiting)
    assert code.is_kept and compiled(2.0) == 4


AHEAD = """
import time
from emulation import GaSP
from emulation._support import compiling
with compiling(["matern-2.5"], []) as is_going:
    print(is_going(), flush=True)
    while is_going():
        time.sleep(0.05)
print("fitting", flush=True)
GaSP.fit([0, 1, 2, 3], [0, 1, 0, 2])
with compiling(["matern-2.5"], []) as is_going:
    print(is_going())
"""


def test_only_what_is_needed_is_compiled_ahead_by_other_processes_and_it_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    done = subprocess.run([sys.executable, "-c", AHEAD], env=environment, capture_output=True, text=True, check=True)
    assert [line for line in done.stdout.splitlines() if line in ("True", "False")] == ["True", "False"]
    assert "data loaded" in done.stdout.partition("fitting")[2] and "saved" not in done.stdout
    assert done.stderr.count("Compiling the numerical routines while the first runs are made") == 1
    assert {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbc")} == {"_kernel_loops"}
