"""The defaults beside scikit-learn and dgpsi, on published runs that are not part of this project."""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import campaign, row
from threadpoolctl import threadpool_limits

from simulators import Model, System


def sets(folder):
    """Each set's name, its training and test runs, and the names of its inputs and outputs."""

    def read(name):
        return pd.read_csv(folder / name)

    train = read("diamond/train.csv")
    yield "diamond", train, read("diamond/test.csv"), list(train)[:13], list(train)[13:]
    train = read("energy/train.csv")
    yield "energy", train, read("energy/valid.csv").set_axis(list(train), axis=1), list(train)[:5], ["y"]
    for name, inputs, outputs in (
        ("uvic", 3, [f"temperature_{year}" for year in (1900, 1950, 1980, 2009)]),
        ("sicopolis", 5, [f"mass_{year}" for year in (1900, 2100, 2300, 2500)]),
    ):
        runs = read(f"{name}/runs.csv")
        held = np.arange(len(runs)) % 4 == 3
        yield name, runs[~held], runs[held], list(runs)[:inputs], outputs
    runs = read("holden2018/runs.csv")
    runs = runs.iloc[np.random.default_rng(0).permutation(len(runs))]
    for size in (200, 700):
        yield f"holden2018, {size}", runs[:size], runs[700:], list(runs)[1:34], list(runs)[34:]


def linkgasp(x, y, new):
    names = [f"x{k}" for k in range(x.shape[1])]
    system = System(dict.fromkeys(names, (0, 1)), [Model("model", None, names, ["y"])])
    with campaign(system) as study:
        study.add_runs("model", dict(zip(names, x.T, strict=True)) | {"y": y})
        predicted = study.emulator.predict(dict(zip(names, new.T, strict=True)))
    return predicted.y.values, predicted.y_variance.values


def scikit_learn(x, y, new):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), nu=2.5) + WhiteKernel(1e-2, (1e-10, 1e1))
    mean, sd = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y).predict(new, return_std=True)
    return mean, sd**2


def dgpsi(x, y, new):
    import dgpsi

    kernel = dgpsi.kernel(np.ones(x.shape[1]), name="matern2.5", scale_est=True, nugget=1e-2, nugget_est=True)
    fitted = dgpsi.gp(x, ((y - y.mean()) / y.std())[:, None], kernel)
    fitted.train()
    mean, variance = fitted.predict(new)
    return y.mean() + y.std() * mean[:, 0], y.var() * variance[:, 0]


def scores(method, train, test, inputs, output):
    """Test RMSE and the coverage of 95% intervals. Every method gets the same inputs, scaled to the unit cube."""
    both = pd.concat([train, test])[inputs]
    x, new = (((runs[inputs] - both.min()) / (both.max() - both.min())).to_numpy() for runs in (train, test))
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        mean, variance = method(x, train[output].to_numpy(float), new)
    squares = (mean - test[output].to_numpy()) ** 2
    return float(squares.mean() ** 0.5), float((squares <= 1.959964**2 * variance).mean())


def kept(folder, name, work):
    """The result of `work`, from an earlier call if that left it in the folder."""
    if folder is None:
        return work()
    if not (path := folder / f"{name}.json").exists():
        path.write_text(json.dumps(work()))
    return json.loads(path.read_text())


if __name__ == "__main__":
    methods = {"linkgasp": linkgasp, "scikit-learn": scikit_learn, "dgpsi": dgpsi}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds diamond/, energy/, holden2018/, sicopolis/ and uvic/")
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(methods))
    parser.add_argument("--keep", type=Path, help="a folder for each fit's scores, so that a long run can go on")
    options = parser.parse_args()
    row("Runs", "Outputs", *options.methods)
    row(*["---"] * (2 + len(options.methods)))
    errors = []
    for title, train, test, inputs, outputs in sets(options.folder):
        found = np.array(
            [
                [
                    kept(options.keep, f"{name} {title} {y}", partial(scores, methods[name], train, test, inputs, y))
                    for y in outputs
                ]
                for name in options.methods
            ]
        )
        errors.append(np.exp(np.log(found[..., 0]).mean(axis=1)))
        cells = zip(errors[-1], found[..., 1].mean(axis=1), strict=True)
        row(title, len(outputs), *(f"{error:.4g} ({coverage:.2f})" for error, coverage in cells))
    overall = np.exp(np.log(errors).mean(axis=0))
    row("Geometric mean, over the first method's", "", *(f"{ratio:.3f}" for ratio in overall / overall[0]))
