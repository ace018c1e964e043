"""Measure outputs that are series or maps: chains that pass a series, published series, and a large map."""

import argparse
import subprocess
import sys
import tempfile
import tracemalloc
from itertools import repeat
from pathlib import Path

import numpy as np
import xarray as xr
from common import campaign, fastest, over, row, score, system_named, truth

from emulation import FieldGaSP, GaSP, LinkedGaSP, Node

AUTO = {"kernel": "auto", "nugget": "auto", "form": "auto"}


def chain_scores(name, seed, budget):
    """NRMSEP and coverage, linked and composite, and how the linked variance stands to Monte Carlo's."""
    system = system_named(name)
    runs, (output,) = truth(system, 256), system.outputs
    with campaign(system, seed=seed) as study:
        emulator = study.run(budget, inline=True).emulator
        counts = [model["ok"] for model in study.status()["models"].values()]
    with campaign(system, seed=seed, initial=budget // 2) as study:
        composite = study.run(budget, inline=True).composite()
    few = runs.isel(point=slice(8))
    linked, drawn = (
        emulator.predict(few)[f"{output}_variance"],
        emulator.sample(few, 10_000, seed=seed)[output].var("draw"),
    )
    return (
        *score(emulator, runs),
        *score(composite, runs),
        counts[0],
        (abs(linked - drawn) <= 0.2 * drawn).mean().item(),
    )


def chains(options):
    row("System, runs", "Linked", "Composite", "Runs of the first model", "Variances within 20% of Monte Carlo")
    row(*["---"] * 5)
    for name in options.systems:
        results = over(chain_scores, repeat(name), range(options.seeds), repeat(120))
        error, coverage, whole, whole_coverage, first, _ = np.median(results, axis=0)
        cells = f"{error:.1e} ({coverage:.2f})", f"{whole:.1e} ({whole_coverage:.2f})"
        row(f"{name}, 120", *cells, f"{first:.0f}", f"{results[:, -1].mean():.1%}")


def published(options):
    """From the command line alone, with every fourth run held out."""
    row("Runs", "Test RMSE", "Coverage")
    row(*["---"] * 3)
    for name, output in (("uvic", "temperature"), ("sicopolis", "mass")):
        runs = xr.load_dataset(options.data / name / "runs.nc")
        held = np.arange(runs.sizes["run"]) % 4 == 3
        with tempfile.TemporaryDirectory() as folder:
            runs.isel(run=~held).to_netcdf(Path(folder, "train.nc"))
            runs.isel(run=held).to_netcdf(Path(folder, "test.nc"))
            for command in (
                f"init --from train.nc --outputs {output}",
                "import campaign.toml train.nc",
                "predict campaign.toml test.nc --interval 0.95 -o out.nc",
            ):
                linkgasp = Path(sys.executable).with_name("linkgasp")
                subprocess.run([linkgasp, *command.split()], cwd=folder, check=True, capture_output=True)
            predicted, real = xr.load_dataset(Path(folder, "out.nc")), runs[output].values[held]
        covered = (predicted[f"{output}_low"].values <= real) & (real <= predicted[f"{output}_high"].values)
        row(name, f"{np.sqrt(np.mean((predicted[output].values - real) ** 2)):.5g}", f"{covered.mean():.2f}")


def large(options):
    """A plume that moves and spreads, on a map of 250 by 400."""
    x = np.random.default_rng(0).random((200, 5))
    north, east = np.ogrid[0:1:250j, 0:1:400j]
    y = np.array(
        [
            (1 + e) * np.exp(-((north - 0.3 - 0.4 * a) ** 2 / (0.1 + c) + (east - 0.3 - 0.4 * b) ** 2 / (0.1 + d)))
            for a, b, c, d, e in x
        ]
    )
    for title, settings in (("A campaign's defaults", AUTO), ("Matérn-2.5", {})):
        field, scalar = fastest(
            lambda s=settings: FieldGaSP.fit(x, y, **s), lambda s=settings: GaSP.fit(x, y[:, 100, 250], **s), repeats=3
        )
        print(f"{title}: the field's fit takes {field:.2f} s, {field / scalar:.1f} times one scalar's.")
    tracemalloc.start()
    emulator = LinkedGaSP([Node("f", list("abcde"), {"y": FieldGaSP.fit(x, y, **AUTO).calibrated()})])
    peak = 1 + tracemalloc.get_traced_memory()[1] / y.nbytes
    print(f"Its memory, with the data itself, peaks at {peak:.1f} times the data's.")
    tracemalloc.reset_peak()
    held = tracemalloc.get_traced_memory()[0]
    lazy = emulator.predict(dict(zip("abcde", np.random.default_rng(1).random((5, 100_000)), strict=True)))
    lazy.y[123].compute()
    more = (tracemalloc.get_traced_memory()[1] - held) / 1e6
    print(
        f"Predicting {lazy.nbytes / 1e9:.0f} GB at 100,000 points, and computing one of them, takes {more:.0f} MB more."
    )


if __name__ == "__main__":
    tables = {"chains": chains, "published": published, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--systems", nargs="+", default=["climate", "epidemic"])
    parser.add_argument("--seeds", type=int, default=10, help="how many times to repeat, each with its own seed")
    parser.add_argument("--data", type=Path, help="for published: holds uvic/ and sicopolis/")
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options)
        print()
