"""Joint draws of the emulator's error alone, through models that are noisy.

A noisy variable stands for its mean over the noise, on its scale. A model that reads it may be far from linear, so its
output's mean is not its value at that mean. Each draw of the errors is therefore run at several values of the noise,
and those runs are averaged.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from .._graph import JointDraws, LinkedGaSP
from .._numerics import Array
from ._points import Points

# Every draw is run at the same values of the noise, and so a few give the differences between draws closely.
_NOISE_VALUES = 16


def draws_averaged_over_noise(
    emulator: LinkedGaSP, point: Points, names: Sequence[str], draws: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return joint draws (draws,) of variables at one point, in natural units. `is_chain_of_scalars` must hold."""
    shape = (draws, _NOISE_VALUES)
    columns = {name: np.repeat(column, draws * _NOISE_VALUES) for name, column in point.items()}
    quantiles = ndtri((np.arange(_NOISE_VALUES) + 0.5) / _NOISE_VALUES)
    quantiles /= quantiles.std()
    runs: dict[str, Array] = {}
    shared = JointDraws(emulator.nodes.values())

    def run(name: str) -> Array:
        """Return a variable's runs (draws, values of the noise), on its scale."""
        if name not in runs:
            node = emulator.producer(name)
            model = emulator[name]
            read = {each: run(each).ravel() for each in node.inputs if each not in point}
            x = node.columns({**columns, **read}, encoded=read)
            predicted = model.predict(x if read else x[:1])
            noise = predicted.noise if name in emulator.noisy else 0.0
            # If all of the variance is noise, rounding can take the difference below zero.
            error = np.sqrt(np.maximum(predicted.variance - noise, 0.0))
            change = error * shared.correlated(node, name, x, np.repeat(rng.normal(size=draws), _NOISE_VALUES))
            change = change + np.sqrt(noise) * np.tile(rng.permutation(quantiles), draws)
            if model.flat:  # a variable that has never varied is taken as exact
                change = np.zeros_like(change)
            runs[name] = (predicted.mean + change).reshape(shape)
        return runs[name]

    # So few values of the noise shift all the draws alike. The closed form has their mean without that shift.
    known = emulator.propagate(point, outputs=names)
    result = {}
    for name in names:
        means = run(name).mean(axis=1)
        result[name] = emulator.encoding(name).decode(means - means.mean() + known[name].moments.mean)
    return result
