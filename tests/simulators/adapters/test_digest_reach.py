"""A digest follows whatever decides a result, and nothing else."""

import array
import collections
import configparser
import datetime
import decimal
import fractions
import functools
import io
import operator
import pickle
import random
import re
import sys
import time
import types

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
import xarray as xr

from orchestrator._running import Job
from simulators import Command, Model, PythonFunction, UMBridge
from simulators._support import digests_differ


def digest(simulator):
    return Model("f", simulator, ["x"], ["y"]).digest()


def settings(k):
    parser = configparser.ConfigParser()
    parser.read_string(f"[solver]\norder = {k}")
    return parser


def archive(k):
    np.savez(file := io.BytesIO(), table=[k])
    file.seek(0)
    return np.load(file)


def nested(k):
    return functools.reduce(lambda inner, _: [inner], range(30), k)


def choice(k):
    metals = {"steel": [7.8], "tin": [7.3], "lead": [11.3]}
    return [metals, list(metals.values())[k]]


VALUES = {
    "last digit": lambda k: 1 + k * 2.0**-52,
    "middle of a long array": lambda k: np.arange(5000.0) + k * 1e-12 * (np.arange(5000) == 2500),
    "shape": lambda k: np.arange(6.0).reshape(k + 1, -1),
    "byte order": lambda k: np.frombuffer(b"12345678", ["<f8", ">f8"][k - 1]),
    "rows": lambda k: [[1, 2, 3][:k], [1, 2, 3][k:]],
    "mask": lambda k: np.ma.masked_equal([1, 2, 3], k),
    "masked data": lambda k: np.ma.masked_equal([0, k], 0),
    "objects": lambda k: np.array(["tin", pd.NaT, k], object),
    "index": lambda k: pd.Series([5.0, 6.0], [0, k]),
    "columns": lambda k: pd.DataFrame([[5.0, 6.0]], columns=["a", "b"][:: (-1) ** k]),
    "table with text": lambda k: pd.DataFrame({"name": ["tin"], "density": [k], "tested": [pd.NaT]}),
    "coordinates": lambda k: xr.DataArray([5.0, 6.0], {"z": [0, k]}),
    "dataset": lambda k: xr.Dataset({"a": ("z", [k])}),
    "sparse": lambda k: scipy.sparse.csr_matrix([[0, k]]),
    "law": lambda k: scipy.stats.norm(scale=k),
    "polynomial": lambda k: np.poly1d([k, 0]),
    "archive": archive,
    "settings": settings,
    "decimal": decimal.Decimal,
    "fraction": lambda k: fractions.Fraction(k, 3),
    "date": lambda k: datetime.date(2001, 1, k),
    "duration": datetime.timedelta,
    "pattern": lambda k: re.compile("a" * k),
    "slice": slice,
    "bytes": bytearray,
    "typed array": lambda k: array.array("d", [k]),
    "deque": lambda k: collections.deque([k]),
    "frozen table": lambda k: types.MappingProxyType({"a": k}),
    "layered table": lambda k: collections.ChainMap({"a": k}),
    "bound method": lambda k: {"a": k}.get,
    "getter": operator.itemgetter,
    "set of pairs": lambda k: {(0, k)},
    "end of a long list": lambda k: [0.0] * 100_001 + [k],
    "deep": nested,
    "choice among values that are all reached": choice,
    "modulus that looks like the time": lambda k: float(int(time.time()) // 10**6 * 10**6 - k),
    "program": lambda k: Command(["echo", str(k)]),
    "model": lambda k: Model("inner", lambda x, c: c * x, ["x"], ["y"], constants={"c": k}),
}


@pytest.mark.parametrize("kind", VALUES)
def test_a_value_that_a_function_holds_counts(kind):
    def holding(k):
        value = VALUES[kind](k)
        return digest(lambda x: value)

    assert holding(1) == holding(1) != holding(2)


@pytest.fixture
def from_source(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def from_source(source):
        (tmp_path / "m.py").write_text(source)
        return Model("f", PythonFunction("m.py:f", home=tmp_path), ["x"], ["y"])

    return from_source


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return [x, x, x][K:3][0]",
        "RATE = K\ndef f(x, pop=1): return RATE * pop",
        "TOWN = {'pop': K}\ndef f(x): return TOWN['pop']",
        "import types\nT = K\ngas = types.SimpleNamespace()\ndef f(x):\n gas.T = T\n return gas.T",
        "def f(x): return f.gain\nf.gain = K",
        "def f(x): return f.table['a']\nf.table = {'a': K}",
        "def g(): pass\ng.gain = K\ndef h(): return g.gain\ndef f(x): return h()",
        "def f(x):\n class Gas:\n  gamma = K\n return Gas.gamma",
        "def f(x):\n class Gas:\n  def gamma(self): return K\n return Gas().gamma()",
        "import functools as t\nclass A:\n @t.cached_property\n def c(self): return K\na = A()\ndef f(x): return a.c",
        "import typing\nclass P(typing.NamedTuple):\n a: int\n def c(self): return K\np = P(0)\ndef f(x): return p.c()",
        "def g0(): return K\n"
        + "".join(f"def g{n + 1}(): return g{n}()\n" for n in range(20))
        + "def f(x): return g20()",
    ],
)
def test_a_number_counts_however_the_code_reaches_it(from_source, source):
    model = from_source(source.replace("K", "1"))
    before = model.digest()
    model.run({"x": 1})
    assert model.digest() == before != from_source(source.replace("K", "2")).digest()


def test_neither_a_clock_nor_a_cache_nor_a_line_number_counts(from_source):
    source = """
import dataclasses, datetime
BEGAN, SEEN, TOTALS = datetime.datetime.now(), [], {"x": 0}
note = SEEN.append
@dataclasses.dataclass
class Gas:
    gamma: float = 1.4
def f(x: float) -> float:
    note(BEGAN)
    TOTALS["x"] += x
    return Gas().gamma
"""
    model = from_source(source)
    before = model.digest()
    model.run({"x": 1})
    assert model.digest() == before == from_source("# A comment\n" + source).digest()


@pytest.mark.parametrize(
    "source",
    [
        "def f(x):\n memo = f.memo\n memo[x] = x\n return x\nf.memo = {}",
        "def f(x):\n setattr(f, 'calls', getattr(f, 'calls', 0) + 1)\n return x",
        "def f(x): return x\nf.loaded = time.perf_counter()",
        "C = {}\nget = C.get\ndef f(x):\n if get(x) is None: C[x] = x\n return x",
        "T = datetime.datetime.now().time().replace(microsecond=1 + time.time_ns() % 999)\ndef f(x): return T.fold",
        "D = collections.deque(maxlen=3)\ndef note(d, x): d.append(x)\ndef f(x): return note(D, x) or x",
        "B = bytearray(8)\ndef f(x): return struct.pack_into('d', B, 0, x) or x",
        "A = scipy.sparse.eye(3).tolil()\ndef f(x): return A.setdiag(x) or x",
        "C = configparser.ConfigParser()\ndef f(x): return C.set('DEFAULT', 'x', str(x)) or x",
        "class C(collections.UserDict):\n def __missing__(s, k): s[k] = k; return k\nc = C()\ndef f(x): return c[x]",
        "E = types.MappingProxyType(os.environ)\ndef f(x): return len(E)",
        "def f(x):\n class Gas:\n  gamma = 3\n return Gas.gamma",
    ],
)
def test_a_digest_is_the_same_after_a_call_and_in_another_process(from_source, monkeypatch, source):
    source = f"import collections, configparser, datetime, os, scipy.sparse, struct, time, types\n{source}"
    model = from_source(source)
    before = model.digest()
    model.run({"x": 0.5})
    assert model.digest() == before
    monkeypatch.setenv("LINKGASP_TEST_PROCESS", "another")
    assert from_source("\n" * 300 + source).digest() == before == from_source("\n" + source).digest()


def test_a_function_may_refer_to_its_own_model():
    model = Model("f", lambda x: len(model.inputs), ["x"], ["y"])
    assert model.digest() == model.digest()


def test_the_order_of_settings_does_not_count(tmp_path):
    for name in "abc":
        (tmp_path / name).write_text(name + "{x}")

    def digests(order):
        table = {name: name for name in order}
        return [
            digest(UMBridge("http://127.0.0.1:1", config={"solver": table} | table)),
            digest(Command("true", env=table, templates=table, home=tmp_path)),
            digest(Command("echo {x}", files=list(order), home=tmp_path)),
            digest(PythonFunction(lambda x: x, files=list(order), home=tmp_path)),
        ]

    assert digests("abc") == digests("cab")


class Wrapper:
    def __init__(self, command):
        self.command = command

    def run(self, inputs, outputs, folder):
        return self.command.run(inputs, outputs, folder)


def test_an_adapter_that_holds_a_command_follows_its_settings_and_not_its_code(tmp_path, monkeypatch):
    (script := tmp_path / "f.sh").write_text("echo 1")
    adapter = Wrapper(Command("sh f.sh {x}", home=tmp_path))
    before = digest(adapter)
    monkeypatch.setattr(Command.run, "__code__", (lambda self, inputs, outputs, folder: 0).__code__)
    adapter.command.added_by_an_upgrade = 1
    assert digest(adapter) == before
    script.write_text("echo 22")
    assert digest(adapter) != before


def test_what_a_subclass_adds_to_a_command_counts():
    def scaled(by_code, by_attribute):
        class Scaled(Command):
            def run(self, inputs, outputs, folder):
                return by_code * self.factor * super().run(inputs, outputs, folder)["y"]

        adapter = Scaled("echo {x}")
        adapter.factor = by_attribute
        assert digest(adapter.pinned()) == digest(adapter)
        return digest(adapter)

    assert len({scaled(1, 1), scaled(1, 1), scaled(2, 1), scaled(1, 2)}) == 3


LITTER = (
    ".DS_Store ._points Thumbs.db desktop.ini __pycache__/a.pyc .points.swp .points.swo points~ #points# .#points "
    ".nfs000000000189806400000085 .git/HEAD .ipynb_checkpoints/a.ipynb .~lock.a.ods# ~$a.xlsx __MACOSX/a deep/.DS_Store"
)


@pytest.fixture
def mesh(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/points").write_text("1 2 3")
    return tmp_path / "mesh"


@pytest.mark.parametrize("key", ["files", "link"])
def test_litter_does_not_count_and_data_with_a_like_name_does(mesh, key):
    model = Model("f", Command("echo {x}", home=mesh.parent, **{key: ["mesh"]}), ["x"], ["y"])
    before = model.digest()
    for name in LITTER.split():
        (mesh / name).parent.mkdir(exist_ok=True)
        (mesh / name).write_text("litter")
    (mesh / ".#faces").symlink_to("nowhere")
    assert model.digest() == before and list(model.sources())[1:] == [mesh / "points"]
    assert model.run({"x": 2})["y"] == 2
    seen = {before}
    for name in ("swap.swp", "0.orig", ".spiceinit", "4913"):
        (mesh / name).write_text("data")
        seen.add(model.digest())
    assert len(seen) == 5


def test_names_and_linked_folders_within_a_folder_count(mesh, tmp_path):
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared/faces").write_text("4")
    (mesh / "constant").symlink_to(tmp_path / "shared")
    (tmp_path / "shared/loop").symlink_to(mesh)
    command = Command("echo {x}", files=["mesh"], home=tmp_path)
    seen = {digest(command)}
    (mesh / "points").rename(mesh / "points.old")
    seen.add(digest(command))
    (tmp_path / "shared/faces").write_text("55")
    assert len(seen | {digest(command)}) == 3


LAYOUTS = {  # where a package lies, what its installer left, and whether it is the user's own code
    "prefix": ("spack/py-lib-1.0/lib/python3.11/site-packages", {}, False),
    "pip --target": ("libs", {"lib-1.dist-info/RECORD": "lib_under_test/__init__.py,,\n"}, False),
    "setup.py install": ("libs", {"lib-1.egg-info/installed-files.txt": "../lib_under_test/__init__.py\n"}, False),
    "beside the study": ("", {"lib-1.dist-info/RECORD": "lib_under_test/__init__.py,,\n"}, False),
    "own": ("src", {}, True),
    "own, beside a library": ("libs", {"other-1.dist-info/RECORD": "other/__init__.py,,\n"}, True),
    "editable": ("src", {"lib.egg-info/top_level.txt": "lib_under_test", "lib-1.dist-info/RECORD": "lib.pth,,"}, True),
}


@pytest.mark.parametrize("indent", ["", " "], ids=["at the top", "in the function"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_installed_library_is_not_followed_wherever_it_lies(tmp_path, from_source, monkeypatch, layout, indent):
    folder, metadata, is_own = LAYOUTS[layout]
    for name, text in (metadata | {"lib_under_test/__init__.py": "def g(x): return x"}).items():
        (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / folder)
    monkeypatch.setitem(sys.modules, "lib_under_test", None)
    del sys.modules["lib_under_test"]
    lines = ["import lib_under_test", "def f(x):"]
    if indent:
        lines = ["def f(x):", " import lib_under_test"]
    model = from_source("\n".join([*lines, " return lib_under_test.g(x)"]))
    before = model.digest()
    (library := tmp_path / folder / "lib_under_test/__init__.py").write_text("def g(x): return 2 * x")
    assert (library in model.sources()) == (model.digest() != before) == is_own


def test_a_module_that_a_function_imports_from_a_package_counts(tmp_path, from_source):
    (tmp_path / "package_under_test").mkdir()
    (tmp_path / "package_under_test/__init__.py").touch()
    model = from_source("def f(x):\n from package_under_test import gas\n return gas.GAMMA")
    digests = set()
    for gamma in (1.4, 1.67):
        (tmp_path / "package_under_test/gas.py").write_text(f"GAMMA = {gamma}")
        digests.add(model.digest())
    assert len(digests) == 2


def test_only_a_reordering_of_values_that_go_by_position_is_a_change():
    rng = random.Random(0)
    server = UMBridge("http://127.0.0.1:1")
    for _ in range(20):
        names = rng.sample("abcdefg", rng.randint(2, 4))
        shuffled = rng.sample(names, len(names))
        is_reordered = shuffled != names

        def differ(simulator, first=names, second=shuffled):
            return digests_differ(Model("f", simulator, each, ["y"]).recorded_digest() for each in (first, second))

        assert differ(server) == differ(lambda **inputs: 0) == is_reordered
        assert not differ(Command("true", json_input="in.json"))
        assert not differ(server, second=[name.upper() for name in names])
    models = [Model("f", server, ["x"], ["y"], constants=dict.fromkeys(order, 1)) for order in ("ab", "ba")]
    assert digests_differ(model.recorded_digest() for model in models)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated late from Python 3.14")
def test_an_annotation_may_name_what_only_a_type_checker_imports(from_source):
    model = from_source(LATE_ANNOTATIONS)
    assert model.run({"x": 2})["y"] == 6
    assert model.digest() == from_source("\n" + LATE_ANNOTATIONS).digest()
    assert Model("f", model.adapter.function, outputs=["y"]).inputs == ("x",)

    packed = Job.of(Model("f", model.adapter.function, outputs=["y"]), "id", "folder").pickled_model
    assert pickle.loads(packed).run({"x": 2})["y"] == 6


LATE_ANNOTATIONS = """
import dataclasses, typing
if typing.TYPE_CHECKING:
    from numpy.typing import ArrayLike
@dataclasses.dataclass
class Gain:
    value: ArrayLike = 3
    def times(self, x: ArrayLike) -> ArrayLike:
        return self.value * x
def f(x: ArrayLike) -> ArrayLike:
    return Gain().times(x)
"""
