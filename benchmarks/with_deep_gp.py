"""dgpsi's deep GP on the systems that have one rough model, with every advantage that equal runs allow."""

import numpy as np
from common import system_named, truth
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

ROUGH = {"front": "ignition", "kink": "valve"}


def deep_gp_error(case, seed):
    """The other models are exact, and charged their initial runs alone. The rough one gets the rest by ALM."""
    import dgpsi

    name, initial, budget = case
    system = system_named(name)
    rough, runs = system.models[ROUGH[name]], truth(system)
    (reads,), (makes,) = rough.inputs, rough.outputs
    low, span, centre, spread = (
        runs[reads].min().item(),
        np.ptp(runs[reads].values),
        runs[makes].mean().item(),
        runs[makes].std().item(),
    )

    def simulate(x):
        return (np.array([[rough.run({reads: low + span * value})[makes]] for value in x[:, 0]]) - centre) / spread

    np.random.seed(seed)
    dgpsi.nb_seed(seed)
    x, grid = qmc.LatinHypercube(1, rng=seed).random(initial), np.linspace(0, 1, 1001)[:, None]
    layers = [
        [dgpsi.kernel(np.ones(1), name="matern2.5", scale_est=last, connect=np.arange(1) if last else None)]
        for last in (False, True)
    ]
    with threadpool_limits(1):
        deep = dgpsi.dgp(x, simulate(x), dgpsi.combine(*layers))
        deep.train(500, disable=True)
        for _ in range(budget - initial * len(system.models)):
            variance = dgpsi.emulator(deep.estimate(), N=5).predict(grid)[1][:, 0]
            variance[np.isin(grid[:, 0], x)] = 0
            x = np.vstack([x, grid[variance.argmax()]])
            deep.update_xy(x, simulate(x))
            deep.train(100, disable=True)
        mean = dgpsi.emulator(deep.estimate(), N=20).predict((runs[reads].values[:, None] - low) / span)[0]
    errors = []
    for row, value in zip(runs.to_dataframe().to_dict("records"), centre + spread * mean[:, 0], strict=True):
        values = row | {makes: value}
        for model in system.models.values():
            values |= {} if model is rough else model.run(values)
        errors.append(values["y"] - row["y"])
    return np.sqrt(np.mean(np.square(errors))) / np.ptp(runs.y.values)
