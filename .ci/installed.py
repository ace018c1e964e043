"""A campaign, an export and a save, with a touch of each extra. Run it in an empty folder."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import netCDF4
import openpyxl
import pandas
import umbridge
from dask_jobqueue import SLURMCluster
from distributed import Security

from linkgasp import Campaign


def linkgasp(*arguments):
    done = subprocess.run([Path(sys.executable).with_name("linkgasp"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout


def dashboard_answers(campaign):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(campaign.status()["dashboard"]) as page:
        return page.status == 200


assert "--budget" in linkgasp("run", "--help")
linkgasp("init", ".")
linkgasp("run", "campaign.toml", "--budget", "18", "--workers", "1")
assert json.loads(linkgasp("status", "campaign.toml", "--json"))["runs"] == 18
linkgasp("export", "campaign.toml", "-o", "runs.nc")
linkgasp("export", "campaign.toml", "--emulator", "-o", "emulator.nc")
Path("points.csv").write_text("load,rate\n1.0,0.5\n")
assert linkgasp("predict", "emulator.nc", "points.csv") == linkgasp("predict", "campaign.toml", "points.csv")
book = openpyxl.Workbook()
book.active.append(["load", "rate"]), book.active.append([1, 0.5]), book.save("points.xlsx")
assert linkgasp("predict", "emulator.nc", "points.xlsx") == linkgasp("predict", "emulator.nc", "points.csv")
pandas.read_csv("points.csv").to_parquet("points.parquet")
assert linkgasp("predict", "emulator.nc", "points.parquet") == linkgasp("predict", "emulator.nc", "points.csv")
linkgasp("optimise", "emulator.nc", "amplitude", "--plot", "best.png")
linkgasp("infer", "emulator.nc", "--observed", "amplitude=1.2", "--error", "amplitude=1", "--plot", "fits.png")

with netCDF4.Dataset("cdf5.nc", "w", format="NETCDF3_64BIT_DATA") as file:
    file.createDimension("run", 1)
    for name in ("load", "amplitude"):
        file.createVariable(name, "f8", ["run"])[:] = [1.234]
copy = Campaign.from_file("campaign.toml", "copy")
assert sum(copy.add_runs("runs.nc").values()) == 18 and copy.add_runs("source", "cdf5.nc") == {"source": 1}
copy.report("report.html")
assert copy.run(1, workers=1, until=dashboard_answers).status()["reason"] == "predicate"

scheduler = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
secure = {"security": Security.temporary(), "protocol": "tls://", "shared_temp_directory": "."}
with SLURMCluster(cores=1, memory="1GB", scheduler_options=scheduler, **secure) as cluster:
    assert "--tls-key" in cluster.job_script()
assert callable(umbridge.HTTPModel)
print(f"The installation works on Python {sys.version.split()[0]}.")
