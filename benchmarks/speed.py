"""Prediction and fitting beside dgpsi 2.6, and memory. Each figure is a ratio within this run.

To hold a newer processor to AVX2, set NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= OPENBLAS_CORETYPE=Haswell
NPY_DISABLE_CPU_FEATURES=X86_V4 (AVX512F before NumPy 2.4).
"""

import argparse
import tracemalloc
import warnings

import dgpsi
import numba
import numpy as np
from common import campaign, fastest, row, system_named, truth
from dgpsi.functions import link_gp
from numba.core.codegen import get_host_cpu_features
from threadpoolctl import threadpool_info, threadpool_limits

from emulation import GaSP, LinkedGaSP, Node

RNG = np.random.default_rng(0)
THEIR_NAME = {"matern-2.5": "matern2.5", "squared-exponential": "sexp"}


def wave(x):
    return np.sin(3 * x).sum(axis=1)


def their_gp(x, y, kernel="matern-2.5", length=0.8, **options):
    node = dgpsi.kernel(np.full(x.shape[1], length), name=THEIR_NAME[kernel], scale_est=True, **options)
    return dgpsi.gp(x, y[:, None], node)


def times_dgpsi(runs, inputs, sd, kernel="matern-2.5", threads=1):
    """The ratio, and our seconds a point. dgpsi gets fewer points, since its time is in proportion to them."""
    x = RNG.random((runs, inputs))
    ours = GaSP.fit(x, wave(x), kernel, ranges=0.8, nugget=1e-6)
    node = their_gp(x, wave(x), kernel, nugget=1e-6).kernel
    many = max(int(1e6 / runs / (30 if sd > 0.1 else 1)), 400) * threads
    few = max(int(2e6 / runs**2), 2) * threads * (10 if kernel != "matern-2.5" else 1)
    mean, variance = RNG.random((max(many, few), inputs)), np.full((max(many, few), inputs), sd**2)
    stats = (node.Rinv, node.Rinv_y, node.R2sexp, node.Psexp, 1.0, node.length, 1e-6, node.name)
    numba.set_num_threads(threads)
    times = fastest(
        lambda: ours.propagate(mean[:many], variance[:many], threads=threads),
        lambda: link_gp(mean[:few], variance[:few], None, x, None, *stats),
        repeats=5,
    ) / (many, few)
    numba.set_num_threads(1)
    return times[1] / times[0], times[0]


def propagate():
    row("Runs", "Uncertain inputs", "Input sd", "Matérn-2.5", "µs a point", "Two threads each", "Squared exponential")
    row(*["---"] * 7)
    for case in ((30, 2, 0.01), (100, 3, 0.01), (300, 3, 0.01), (1000, 3, 0.01), (300, 3, 0.3)):
        ratio, seconds = np.median([times_dgpsi(*case) for _ in range(5)], axis=0)
        others = times_dgpsi(*case, threads=2)[0], times_dgpsi(*case, "squared-exponential")[0]
        row(*case, f"{ratio:.0f}", f"{seconds * 1e6:.1f}", *(f"{other:.1f}" for other in others))
    # For each pair and input, the closed form takes 25 flops for zeta and 10 to centre it and update D.
    flops = 300 * 301 / 2 * (3 * 35 + 5) / seconds
    a = RNG.random((1000, 1000))
    peak = 2e9 / fastest(lambda: a @ a)[0]
    print(f"\nThe pair loop, in the last row: {flops / 1e9:.0f} Gflop/s, {flops / peak:.0%} of a matrix product's.")


def two_layers(runs):
    """Three models of one input each, which feed a fourth."""
    x = RNG.random((runs, 3))
    w = 0.5 + 0.5 * np.sin(6 * x)
    settings = {"ranges": 0.8, "nugget": 1e-6}
    nodes = [Node(f"f{k}", [f"x{k}"], {f"w{k}": GaSP.fit(x[:, k], w[:, k], **settings)}) for k in range(3)]
    return LinkedGaSP([*nodes, Node("g", ["w0", "w1", "w2"], {"y": GaSP.fit(w, wave(w), **settings)})]), x, w


def points(count):
    return dict(zip(("x0", "x1", "x2"), RNG.random((3, count)), strict=True))


def system():
    ours, x, w = two_layers(100)
    first = [dgpsi.container(their_gp(x[:, [k]], w[:, k], nugget=1e-6).export(), np.array([k])) for k in range(3)]
    theirs = dgpsi.lgp([first, [dgpsi.container(their_gp(w, wave(w), nugget=1e-6).export(), np.arange(3))]], N=1)
    at = points(20_000)
    few = np.column_stack(list(at.values()))[:200]
    times = fastest(
        lambda: ours.predict(at),
        lambda: theirs.predict(few),
        lambda: ours.decompose(at),
        lambda: ours.predict(at, variance=False),
    )
    print(f"Whole system at 100 runs a model: predict is {100 * times[1] / times[0]:.0f} times as fast as lgp.predict.")
    print(f"decompose takes {times[2] / times[0]:.2f} of predict's time, and the mean alone {times[3] / times[0]:.2f}.")


def borehole(unit):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (low + unit * (high - low)).T
    return (
        2 * np.pi * tu * (hu - hl) / (np.log(r / rw) * (1 + 2 * length * tu / (np.log(r / rw) * rw**2 * kw) + tu / tl))
    )


def fit_once(runs, test):
    x, fitted = RNG.random((runs, 8)), {}
    y = borehole(x)
    centre, spread = y.mean(), y.std()  # dgpsi has no trend, and expects standardised outputs

    def theirs():
        fitted["theirs"] = their_gp(x, (y - centre) / spread, length=1.0)
        fitted["theirs"].train()

    times = fastest(lambda: fitted.update(ours=GaSP.fit(x, y)), theirs, repeats=500 // runs)
    means = fitted["ours"].predict(test).mean, centre + spread * fitted["theirs"].predict(test)[0][:, 0]
    return times[1] / times[0], *(np.sqrt(np.mean((mean - borehole(test)) ** 2)) for mean in means)


def fit():
    """Medians over designs, since the steps that either search takes differ much between them."""
    row("Runs of the borehole function", "Times dgpsi", "Least", "Test RMSE", "dgpsi's")
    row(*["---"] * 5)
    for runs, designs in ((100, 21), (500, 5)):
        found = np.array([fit_once(runs, RNG.random((2000, 8))) for _ in range(designs)])
        ratio, ours, theirs = np.median(found, axis=0)
        row(runs, f"{ratio:.1f}", f"{found[:, 0].min():.1f}", f"{ours:.3f}", f"{theirs:.3f}")


def memory():
    emulator, small, large = two_layers(300)[0], points(100_000), points(1_000_000)
    times = fastest(lambda: emulator.predict(small), lambda: emulator.predict(large), repeats=1)
    tracemalloc.start()
    result = emulator.predict(large)
    extra = tracemalloc.get_traced_memory()[1] - result.nbytes
    tracemalloc.stop()
    print(f"A million predictions at 300 runs a model: {extra / 1e6:.0f} MB above the inputs and results.")
    print(f"They take {times[1] / times[0]:.1f} times as long as 100,000.")


def decide_once(runs):
    system = system_named("one_costly_model")
    with campaign(system, initial=0, costs="equal") as study:
        study.add_runs(truth(system, 1024).isel(point=slice(runs)))
        asked = []

        def tell():
            proposal = asked.pop()
            study.tell(proposal, system.models[proposal.model].run(proposal.inputs))

        def search():
            gp = study.emulator["w2"]
            GaSP.fit(gp.x, gp.y, "auto", start=gp)

        row(
            runs, *(f"{seconds:.2f}" for seconds in fastest(lambda: asked.extend(study.ask()), tell, search, repeats=3))
        )


def decide():
    row("Runs a model", "Choose a run, s", "Take in a result, s", "Search the ranges again, s")
    row(*["---"] * 4)
    for runs in (100, 300, 1000):
        decide_once(runs)


def instruction_set():
    held = numba.config.CPU_FEATURES is not None
    widest = next((name for name in ("avx512f", "avx2") if f"+{name}" in get_host_cpu_features()), "no AVX2")
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    print(f"numba compiles for {numba.config.CPU_NAME if held else widest}, and BLAS uses {', '.join(kernels)}.\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (propagate, system, fit, memory, decide)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    warnings.simplefilter("ignore")
    numba.set_num_threads(1)
    instruction_set()
    with threadpool_limits(1, "blas"):
        for name in parser.parse_args().parts or parts:
            parts[name]()
            print()
