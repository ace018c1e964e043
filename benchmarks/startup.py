"""What a new user waits for: the first campaign beside a later one, and one prediction beside the bare imports."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LINKGASP = str(Path(sys.executable).with_name("linkgasp"))
PREDICT = "import emulation; emulation.LinkedGaSP.load('e.nc').predict({'load': [1.0], 'rate': [0.5]})"


def seconds(folder: Path, cache: str, *command: str) -> float:
    began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def campaign(folder: Path, cache: str) -> float:
    shutil.rmtree(folder / "runs", ignore_errors=True)
    return seconds(folder, cache, LINKGASP, "run", "campaign.toml")


def report(what: str, pairs: list[tuple[float, float]]) -> None:
    ratios, (ours, base) = [a / b for a, b in pairs], map(statistics.median, zip(*pairs, strict=True))
    print(
        f"{what}: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}), {ours:.2f} s / {base:.2f} s"
    )


def main(folder: Path) -> None:
    seconds(folder, "", LINKGASP, "init")
    report("Empty cache over warm", [(campaign(folder, f"c{k}"), campaign(folder, f"c{k}")) for k in range(3)])
    (folder / "p.csv").write_text("load,rate\n1.0,0.5\n")
    save = "import orchestrator; orchestrator.Campaign.open('runs/campaign').emulator.save('e.nc')"
    seconds(folder, "c0", sys.executable, "-c", save)
    for what, command in {
        "From the campaign file": [LINKGASP, "predict", "campaign.toml", "p.csv"],
        "From a saved emulator": [LINKGASP, "predict", "e.nc", "p.csv"],
        "From Python, as a Dataset": [sys.executable, "-c", PREDICT],
    }.items():
        imports = [sys.executable, "-c", "import numpy, scipy, xarray"]
        report(what, [(seconds(folder, "empty", *command), seconds(folder, "", *imports)) for _ in range(7)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
