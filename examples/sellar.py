"""Emulate Sellar's two coupled disciplines, and check the loop against OpenMDAO. It needs `pip install openmdao`."""

import math

import numpy as np
import openmdao.api as om
import xarray as xr

from linkgasp import Campaign, Model, System, validate

SYSTEM = System(
    {"z1": (1, 5), "z2": (0, 5), "x": (0, 5)},
    [
        Model("first", lambda z1, z2, x, y2: z1**2 + z2 + x - 0.2 * y2, outputs=["y1"]),
        Model("second", lambda z1, z2, y1: math.sqrt(abs(y1)) + z1 + z2, outputs=["y2"]),
    ],
    outputs=["y1", "y2"],
    guesses={"y2": 8},
)


def by_openmdao(points):
    """The same equations at every point at once, converged by OpenMDAO's Newton solver."""
    problem = om.Problem(reports=False)
    vectors = {"shape": points.sizes["point"], "has_diag_partials": True}
    for name, equation in (("first", "y1 = z1**2 + z2 + x - 0.2 * y2"), ("second", "y2 = y1**0.5 + z1 + z2")):
        problem.model.add_subsystem(name, om.ExecComp(equation, **vectors), promotes=["*"])
    problem.model.nonlinear_solver = om.NewtonSolver(solve_subsystems=True, iprint=-1, err_on_non_converge=True)
    problem.model.linear_solver = om.DirectSolver()
    problem.setup()
    for name in SYSTEM.inputs:
        problem.set_val(name, points[name].values)
    problem.run_model()
    return points.assign({name: ("point", problem.get_val(name)) for name in SYSTEM.outputs})


if __name__ == "__main__":
    campaign = Campaign(SYSTEM, "runs/sellar").run(budget=40, inline=True)
    solved = by_openmdao(xr.Dataset({name: ("point", values) for name, values in SYSTEM.feasible(200).items()}))
    predicted = campaign.emulator.predict(solved)
    scores = validate(campaign.emulator, solved)
    print("The loop's gain is {:.3f} to {:.3f}.".format(*campaign.status()["loops"][0]["gain"]))
    for name in SYSTEM.outputs:
        worst = np.abs(predicted[name] - solved[name]).max().item()
        own = scores.sel(output=name)
        print(f"{name}: NRMSEP {own.nrmsep:.1e}, coverage {own.coverage:.2f}, at most {worst:.1e} from OpenMDAO's")
