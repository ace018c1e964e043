"""The same systems through amisc's sparse grids. It is given the true coupling ranges, and is not tuned."""

import logging
import warnings

import numpy as np
from common import system_named, truth


def amisc_error(case, seed):
    """The NRMSEP after the last refinement that stays within the budget, or NaN if the first ones exceed it."""
    import amisc

    name, _, budget = case
    system = system_named(name)
    runs, calls = truth(system), []
    spans = {v: (float(runs[v].min()), float(runs[v].max())) for v in system.producers}
    spans |= {v: (span.low, span.high) for v, span in system.inputs.items()}
    variables = {v: amisc.Variable(v, domain=span) for v, span in spans.items()}

    def component(model):
        def simulate(inputs):
            calls.append(model.name)
            values = model.run({v: np.asarray(inputs[v]).item() for v in model.inputs})
            return {v: values[v] for v in model.outputs}

        ends = [[variables[v] for v in names] for names in (model.inputs, model.outputs)]
        return amisc.Component(simulate, *ends, name=model.name, data_fidelity=(20,) * len(model.inputs))

    np.random.seed(seed)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    surrogate, error = amisc.System(*map(component, system.models.values())), np.nan
    for step in range(10 * budget):
        surrogate.refine(targets=list(system.outputs), update_bounds=False)
        if len(calls) > budget:
            break
        if step + 1 >= len(system.models):
            predicted = surrogate.predict({v: runs[v].values for v in system.inputs}, index_set="test")
            errors = [
                np.sqrt(np.mean((predicted[v] - runs[v].values) ** 2)) / np.ptp(runs[v].values) for v in system.outputs
            ]
            error = np.mean(errors)
    return error
