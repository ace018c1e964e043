"""Mutate good inputs, and feed them to the project's parsers. Each must give a result or one of its clear errors.

The tests run a short, seeded form. For longer, under a memory cap: `python tests/support/fuzzing.py --minutes 3`.
"""

import argparse
import contextlib
import functools
import io
import json
import logging
import random
import re
import resource
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import typed_files
import xarray as xr

from emulation import EmulationError, GaSP
from orchestrator import Campaign, CampaignError
from orchestrator._fitting import region_of
from orchestrator._tables import read_table
from simulators import Choice, DefinitionError, Input, Model, SimulatorError, System, Variable
from simulators._outputs import from_binary, from_text, is_binary, parse_outputs

DATA = Path(__file__).parents[1] / "data"
CLEAR = (CampaignError, DefinitionError, SimulatorError, EmulationError)
VALUES = [
    *[b"0", b"-1", b"1", b"2", b"1e308", b"-1e999", b"1e-320", b"0.5", b"9" * 30, b"9" * 5000, b"nan", b"inf", b"NaN"],
    *[b"null", b"true", b"[]", b"{}", b'""', b'"x"', b'"y"', b'"\\u0000"', b'"\\ud800"', b"[1]", b'{"x":1}', b'["x"]'],
]
PIECES = [*VALUES, *(bytes([c]) for c in b"\0\n\r\t ,;.:=\"'[]{}()#%*-+\\/\xff\xc3"), b"\xff\xfe", b"Total", b"**"]
_TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+')


def mutated(rng, seeds):
    data = rng.choice(seeds)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at, length = rng.randrange(len(data) + 1), int(rng.expovariate(0.2))
        lines, tokens = data.splitlines(keepends=True) or [b""], [m.span() for m in _TOKEN.finditer(data[:99999])]
        start, end = rng.choice(tokens or [(0, 0)])
        match rng.randrange(10):
            case 0:
                data = data[:at] + data[at + length :]
            case 1:
                data = data[:at] + rng.choice(PIECES) + data[at:]
            case 2:
                data = data[:at] + rng.randbytes(1) + data[at + 1 :]
            case 3:
                data = data[:at] + data[at : at + length] * rng.choice([2, 100, 5000]) + data[at:]
            case 4:
                data = data[:at] + (other := rng.choice(seeds))[rng.randrange(len(other) + 1) :]
            case 5:
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))) * rng.randrange(3))
                data = b"".join(lines)
            case 6:
                data = data[:start] + data[slice(*rng.choice(tokens or [(0, 0)]))] + data[end:]
            case _:
                data = data[:start] + rng.choice(VALUES) + data[end:]
    return data[:1_000_000]


def overwritten(rng, seeds):
    """A binary file with a few bytes changed in place, since shifting the rest would get it refused at once."""
    data = bytearray(rng.choice(seeds))
    filled = [at for at, byte in enumerate(data) if byte]
    for _ in range(rng.choice([1, 1, 2, 4, 16])):
        at = rng.choice(filled) if rng.random() < 0.7 else rng.randrange(len(data))
        piece = rng.choice([rng.randbytes(1), rng.randbytes(1), b"\0", b"\xff", b"\xff\xff\xff\x7f", bytes(4)])
        data[at : at + len(piece)] = piece
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.05 else data)


def repacked(rng, seeds):
    """A workbook with one part mutated, and whole as an archive."""
    with zipfile.ZipFile(io.BytesIO(rng.choice(seeds))) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        chosen = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), mutated(rng, [old.read(name)]) if name == chosen else old.read(name))
    return packed.getvalue()


def typed_table(data, folder):
    (folder / "table").write_bytes(data)
    read = read_table(folder / "table", ["x", "y", "T", "c"], ["status"], {"c": ["a", "b"]}, {"T": ["t"]})
    assert all(len(column) == len(read.rows) for column in (*read.numbers.values(), *read.fields.values()))


def netcdf_classic(data, folder):
    typed_table(data, folder)


def netcdf_4(data, folder):
    typed_table(data, folder)


def matlab(data, folder):
    typed_table(data, folder)


def octave(data, folder):
    typed_table(data, folder)


def parquet(data, folder):
    typed_table(data, folder)


def workbook(data, folder):
    typed_table(data, folder)


MUTATIONS = dict.fromkeys([netcdf_classic, netcdf_4, matlab, parquet], overwritten) | {workbook: repacked}


def table(data, folder):
    (folder / "table").write_bytes(data)
    read = read_table(folder / "table", ["x", "y", "c"], ["status"], {"c": ["a", "007"]})
    assert all(len(column) == len(read.rows) for column in (*read.numbers.values(), *read.texts.values()))
    read.require_scalars(["y"], ["x"])
    read.complete_columns(["x", "y"])


def output(data, folder):
    for parser in ("auto", "pairs", "json", "table"):
        with contextlib.suppress(SimulatorError):
            assert parse_outputs(data.decode(errors="replace"), ["y", "z"], parser, {}).keys() == {"y", "z"}


def field_table(data, folder):
    (folder / "table").write_bytes(data)
    read = read_table(folder / "table", ["x", "y", "m"], fields={"y": ["t"], "m": ["i", "j"]})
    assert all(len(field) == len(read.rows) for field in read.fields.values())


def field_output(data, folder):
    for dims in (["t"], ["i", "j"]):
        with contextlib.suppress(SimulatorError):
            read = (
                from_binary("out", data, {"y": dims})
                if is_binary(data)
                else from_text(data.decode(errors="replace"), {"y": dims})
            )
            System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"])], variables={"y": Variable(dims=dims)}).models[
                "f"
            ].read(read)


def campaign_file(data, folder):
    (folder / "c.toml").write_bytes(data)
    (folder / "in.template").write_text("v = {w:.3e}")
    with tempfile.TemporaryDirectory(dir=folder) as runs:
        Campaign.from_file(folder / "c.toml", runs).status()
        Campaign.open(runs)


def journal(data, folder):
    with tempfile.TemporaryDirectory(dir=folder) as runs:
        Path(runs, "journal.jsonl").write_bytes(data)
        campaign = Campaign.open(runs)
        json.dumps(campaign.status())
        repr(campaign), campaign.runs(), campaign.system_runs(), campaign.history()
        campaign.emulator.predict(campaign.emulator.region.centre())
        campaign.ask()
        Campaign.open(runs)


def formula(data, folder):
    x = np.random.default_rng(0).random((6, 2))
    settings = {"kernel": "matern-2.5", "trend": data.decode(errors="replace"), "nugget": None}
    GaSP.check(["x", "z"], form="product", prior="none", uncertain=[1], x=x, **settings)
    GaSP.fit(x, x.sum(axis=1), names=["x", "z"], ranges=1, **settings).renamed(["a", "b"]).predict(x)


def constraint(data, folder):
    inputs = {"x": (0, 1), "n": Input(1, 5, integer=True), "c": Choice(["a", "b"]), "on": Choice([True, False])}
    system = System(inputs, [Model("f", None, list(inputs), ["y"])], constraints=[data.decode(errors="replace")])
    region = region_of(system.inputs, system.constraints)
    points = region.at(np.random.default_rng(0).random((32, 4)))
    assert (region.allows(points) == system.allows(points)).all()


def seeds():
    pd.DataFrame({"x": [1.5, 2], "y": [3, 4], "c": ["a", 7]}).to_excel(book := io.BytesIO())
    with zipfile.ZipFile(book) as packed, zipfile.ZipFile(stored := io.BytesIO(), "w") as plain:
        for name in (name for name in packed.namelist() if "docProps" not in name):  # which hold today's date
            plain.writestr(zipfile.ZipInfo(name), packed.read(name))
    np.save(array := io.BytesIO(), np.eye(2))
    grid = xr.Dataset({"y": (("x", "k"), [[1.0], [3.0]]), "status": ("x", ["ok", "ok"])}, {"x": [0, 1]})
    file = """inputs = { x = [0, 2], k = { low = 0.1, high = 10, log = true, unit = "m" } }
system = { outputs = ["y"], guesses = { z = 1 }, cut = { z = 0.5 } }
[models.f]\ninputs = ["x", "z"]\noutputs = ["w"]
cost = 3\nconstants = { gain = 2 }\ntrend = ["x", "sin(x)"]\nnugget = 1e-8
[models.g]\ncommand = ["true", "{k:.2f}"]\ntemplates = ["in.template"]
inputs = ["w", "k"]\noutputs = ["y", "z"]
patterns = { y = 'v = (\\S+)' }\nenv = { W = "{w}" }
timeout = 60\nbackground = 3\nthreads = 2\nresources = { memory = 4 }
[campaign]\ninitial = 3\nseed = 1\nrule = "variance"\nindependent = { w = [0, 14] }\ncandidates = 64\nbudget = 20
[cluster]\nkind = "slurm"\njobs = [0, 2]\noptions = { cores = 1 }
"""
    return {
        table: [
            b"x,y,status\n1.5,2,ok\n-3e4,,failed\n",
            b"Runs\nlabel;x;y\na;1.200,5;0,5\nb;80;0,25\nTotal;1.280,5;0,75\n",
            b'"x" "y"\n"1" 1.5D+00 2\n"2" 3 4\n# end\n',
            "x\ty\r\n1\t2\r\n".encode("utf-16"),
            bytes(grid.to_netcdf(engine="scipy")),
            b"x;y;c\n1,5;2;A\n3;4;7\n",
            b"Title\n% x (m)  y (K)\n(m) (K)\n1 2\nsecond batch\n3 4\n\nx,y\n#1,2\n,\nElapsed 3\n",
            stored.getvalue(),
        ],
        output: [
            b"y = 1.0D+03\nz: -2.5-241",
            b'log\n{"y": 5}\n{\n "y": 1,\n "z": [2]}\n',
            b"# t y z\n0 1 2\n1 3 4\n",
            b"1\n2\n",
            b"y = 3\n| t | y [K] | z |\n|---|---|---|\n| 0 | 3 | 2 |\nWARNING: y\n| 1 | 4 | 5 |\n\nCPU wall\n1 2\n",
            b'VARIABLES = "t" "y"\n"z"\nZONE I=2\n 0.0 1.5E+00-2.5E+00\n 1.0****** 2.0\nt (y z)\n2 (3 4)\n',
            b'@ xaxis label "t"\n@ s0 legend "y"\n@ s1 legend "z"\n0 1 2\n# 1: y\n# 2: z\n1 2\n1.5 y\n',
        ],
        field_table: [
            b"x,y_1,y_2,y_3\n1.5,2,3,4\n-3e4,,,\n",
            b"x;m_1_a;m_1_b;m_2_a;y[0];y[1]\n1;0,5;2;3;4;5\n",
            bytes(grid.to_netcdf(engine="scipy")),
        ],
        field_output: [
            b"t y\n0 1\n1 2\n",
            b"i,j,y\n0,a,1\n1,b,2\n",
            b'{"y": [[1, 2], [3, 4]]}',
            b"1 2 3\n4 5 6\n",
            b"# Probe 0 (0 0 0)\n# Probe 0 1\n# Time\n0.5 (1 2) (3 4)\n1 (5 6) (7 8)\n",
            b"i,5,6\ns,m,m\n1,2,3\n,,\n2,3,4\nTotal,5,7\n",
            array.getvalue(),
            bytes(grid.to_netcdf(engine="scipy")),
        ],
        campaign_file: [
            file.encode(),
            b'inputs = { n = { low = 1, high = 5, integer = true }, c = { choices = ["a", "b"] } }\n'
            b'variables.y = { scale = "log", unit = "s" }\nsystem.constraints = ["n < 4"]\ncampaign.scale = "auto"\n'
            b'models.f = { inputs = ["n", "c"], outputs = ["y"], constants = { t = "text" } }\n',
            b'system.load = "synthetic"\nmodels.f1.kernel = "exponential"\ncampaign.initial = 2\n',
        ],
        journal: [path.read_bytes() for path in sorted(DATA.glob("format-*/**/journal.jsonl"))],
        formula: [b"sin(3 * x) + x**2", b"-exp(x / 2) * sqrt(abs(log(x)))", b"linear", b"z"],
        constraint: [b"0.1 < x + n % 2 <= max(1, sqrt(n), x)", b'c not in ["a"] or not on and n == 2', b'c != "b"'],
    }


@functools.cache
def typed_seeds():
    samples = typed_files.samples()
    return {
        target: samples[target.__name__] for target in (netcdf_classic, netcdf_4, matlab, octave, parquet, workbook)
    }


def trials(target, seed):
    """Yields each input, how long it took, and whether it gave a result. An unclear error is raised."""
    rng, good = random.Random(seed), (seeds() | typed_seeds())[target]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            data, began = MUTATIONS.get(target, mutated)(rng, good), time.process_time()
            try:
                target(data, Path(folder))
                accepted = True
            except CLEAR:
                accepted = False
            except Exception as error:
                error.add_note(f"The input was {data[:2000]!r}")
                raise
            yield data, time.process_time() - began, accepted


def main():
    targets = {target.__name__: target for target in seeds() | typed_seeds()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"any of {', '.join(targets)}; default: all")
    parser.add_argument("--minutes", type=float, default=3, help="for each")
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    logging.disable()
    unclear = {}
    for name in options.targets or targets:
        end, count, results, slowest, seed = time.monotonic() + 60 * options.minutes, 0, 0, (0, b""), options.seed
        while time.monotonic() < end:
            try:
                for data, seconds, accepted in trials(targets[name], seed := seed + 1):
                    count, results, slowest = count + 1, results + accepted, max(slowest, (seconds, data))
                    if time.monotonic() > end:
                        break
            except Exception as error:  # noqa: BLE001  (what is being looked for)
                where = traceback.extract_tb(error.__traceback__)[-1]
                if unclear.setdefault((where.filename, where.lineno), error) is error:
                    traceback.print_exc(limit=-4)
        print(
            f"{name}: {count:,} inputs, {results:,} results. "
            f"The slowest took {slowest[0]:.2f} s, for {len(slowest[1]):,} bytes."
        )
    print(f"{len(unclear)} kinds of unclear error.")
    return bool(unclear)


if __name__ == "__main__":
    raise SystemExit(main())
