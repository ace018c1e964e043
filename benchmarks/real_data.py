"""Accuracy on other people's simulator runs, which are not part of this project. See docs/benchmarks.md."""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from emulation import GaSP


def energy(folder):
    train, valid = (pd.read_csv(folder / name).to_numpy() for name in ("train.csv", "valid.csv"))
    upstream = pd.read_csv(folder / "upstream_moments.csv")[1:]  # the first row is a placeholder
    mean, covariance = np.c_[upstream[["mu1", "mu2", "mu3"]], valid[1:, 3:5]], np.zeros((len(upstream), 5, 5))
    for k, l in np.ndindex(3, 3):
        covariance[:, k, l] = upstream[f"var{k + 1}" if k == l else f"covar{min(k, l) + 1}{max(k, l) + 1}"]
    rng = np.random.default_rng(0)
    for kernel in ("matern-2.5", "squared-exponential"):
        gp = GaSP.fit(train[:, :5], train[:, 5], kernel)
        print(f"energy, {kernel}: RMSE {np.sqrt(np.mean((gp.predict(valid[:, :5]).mean - valid[:, 5]) ** 2)):.0f}")
        draws = (gp.predict(rng.multivariate_normal(m, c, 200_000)) for m, c in zip(mean, covariance, strict=True))
        sampled = np.array([draw.mean.var() + draw.variance.mean() for draw in draws])
        joint = gp.propagate(mean, covariance).variance
        ratio = joint / gp.propagate(mean, np.einsum("nkk->nk", covariance)).variance
        print(f"  the full covariance is within {np.abs(joint / sampled - 1).max():.1%} of 200,000 Monte Carlo draws;")
        print(f"  over the variance under independence: least, median, most {np.quantile(ratio, [0, 0.5, 1]).round(2)}")


def diamond(folder):
    """From the command line alone."""
    test = pd.read_csv(folder / "test.csv")
    inputs, outputs = list(test)[:13], list(test)[13:]
    for kernel in ("auto", "matern-2.5"):
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "diamond.toml")
            file.write_text(
                "".join(f"inputs.{name} = [0, 1]\n" for name in inputs)
                + f"models.diamond = {{ inputs = {inputs}, outputs = {outputs} }}\n"
                + f'campaign = {{ nugget = "estimate", kernel = "{kernel}" }}'
            )
            for command, table in (("import", "train.csv"), ("predict", "test.csv")):
                printed = subprocess.check_output(
                    [Path(sys.executable).with_name("linkgasp"), command, file, folder / table]
                )
        errors = pd.read_csv(io.BytesIO(printed))[outputs] - test[outputs]
        print(f"diamond, {kernel}, estimated nugget: RMSE {np.sqrt((errors**2).to_numpy().mean()):.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds energy/ and diamond/")
    data = parser.parse_args().folder
    energy(data / "energy")
    diamond(data / "diamond")
