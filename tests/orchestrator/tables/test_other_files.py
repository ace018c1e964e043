import bz2
import gzip
import io
import lzma
import os
import pickle
import signal
import zipfile

import numpy as np
import pytest
import scipy.io
from typed_files import as_output, imported

from orchestrator import CampaignError
from simulators import SimulatorError
from simulators._tables._typed import _isolation

TEXT = b"x,y\n1,2\n"


def zipped(*names):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, b"\n" + TEXT)
    return file.getvalue()


FILES = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip archive": zipped("runs.csv"),
    "npz": zipped("x.npy", "y.npy"),
    "ods": zipped("mimetype", "content.xml"),
    "xlsb": zipped("_rels/.rels", "xl/workbook.bin"),
    "old workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\n" + TEXT,
    "pickle": pickle.dumps(b"\n" + TEXT),
    "Feather": b"ARROW1\0\0\n" + TEXT,
    "PDF": b"%PDF-1.7\n" + TEXT,
    "binary file": np.linspace(0, 1, 9).tobytes() + np.arange(9).tobytes() + b"\n" + TEXT,
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_that_is_no_table_is_named_at_both_doors_whatever_text_it_holds(tmp_path, kind):
    (path := tmp_path / "t.csv").write_bytes(FILES[kind])
    with pytest.raises(CampaignError, match=f"t.csv is .*{kind}"):
        imported(path)
    with pytest.raises(SimulatorError, match=f"t.csv is .*{kind}"):
        as_output(path, y=())


@pytest.mark.parametrize("first", ["PAR1", "PK", "CDF", "BZh", "MATLAB", "FEA1", "ARROW1"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_text_that_starts_like_a_binary_file_is_text(tmp_path, first, encoding):
    (path := tmp_path / "t.csv").write_text(f"{first},y,last\n1,2,PAR1", encoding)
    assert imported(path, [first, "y"]) == {first: [1], "y": [2]}


def crash(*_):
    os.kill(os.getpid(), signal.SIGSEGV)


def loop(*_):
    while True:
        pass


@pytest.mark.parametrize("fault", [crash, loop])
def test_a_library_that_crashes_or_never_ends_only_gets_the_file_refused(tmp_path, monkeypatch, fault):
    scipy.io.savemat(tmp_path / "t.mat", {"x": 1, "y": 2})
    monkeypatch.setattr(scipy.io.matlab, "loadmat", fault)
    monkeypatch.setattr(_isolation, "_MOST_CPU_SECONDS", 1)
    with pytest.raises(CampaignError, match="crashed, or did not finish"):
        imported(tmp_path / "t.mat")
