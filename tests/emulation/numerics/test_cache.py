import errno
import importlib
import sys

import numba.core.caching
import pytest

pytestmark = pytest.mark.slow

SOURCE = "from emulation._numerics import compiled\n@compiled()\ndef double(x): return 2 * x"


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
    assert (function := double())(3.0) == 6 and function.stats.cache_hits


def test_each_kind_of_processor_has_files_of_its_own(double, tmp_path, monkeypatch):
    for kind in ("first", "second"):
        monkeypatch.setattr("emulation._numerics._compute._processor", lambda kind=kind: kind)
        assert (function := double())(1.0) == 2 and not function.stats.cache_hits
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.nbc"))) == 2
