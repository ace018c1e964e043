"""A lithium-ion cell under a pulsed load, by PyBaMM (`pip install pybamm`), and a car's pack of such cells.

The cell is the LG M50 of PyBaMM's "Chen2020" parameters. The pack's figures are illustrative.
"""

import os

import numpy as np

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # PyBaMM reads this when it is imported

import pybamm

CYCLE_SECONDS = np.linspace(0, 1200, 13)
CYCLE_LOAD = np.array([0.2, 1, 1, 0.3, 0.3, 1.4, 1.4, 0.1, 0.6, 1, 1, 0.5, 0.5])  # as a multiple of `current`
REPORTED_SECONDS = np.linspace(30, 1200, 40)

# The cell as it is sold.
STOCK_CATHODE = 75.6  # um
STOCK_ANODE = 85.2  # um
STOCK_ACTIVE_FRACTION = 0.665
STOCK_CAPACITY = 5.0  # Ah

PACK_MASS = 400  # kg
CONSUMPTION = 0.18  # kWh/km


def _loading(thickness, porosity):
    """The cathode's active material, as a multiple of the stock cell's."""
    return thickness / STOCK_CATHODE * (1 - porosity) / STOCK_ACTIVE_FRACTION


def cell(thickness, porosity, cooling, current, ambient, diffusivity, resistance):
    """The voltage and the temperature through the cycle. The run fails if the cell reaches its cut-off voltage."""
    kelvin = ambient + 273.15
    parameters = pybamm.ParameterValues("Chen2020")
    parameters.update(
        {
            "Positive electrode thickness [m]": 1e-6 * thickness,
            "Positive electrode porosity": porosity,
            "Positive electrode active material volume fraction": 1 - porosity,
            "Positive particle diffusivity [m2.s-1]": diffusivity,
            "Negative electrode thickness [m]": 1e-6 * STOCK_ANODE * _loading(thickness, porosity),
            "Contact resistance [Ohm]": 1e-3 * resistance,
            "Total heat transfer coefficient [W.m-2.K-1]": cooling,
            "Ambient temperature [K]": kelvin,
            "Initial temperature [K]": kelvin,
            "Current function [A]": pybamm.Interpolant(CYCLE_SECONDS, current * CYCLE_LOAD, pybamm.t),
        }
    )
    options = {"thermal": "lumped", "contact resistance": "true", "heat of mixing": "false"}
    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(options), parameter_values=parameters)
    solution = simulation.solve(CYCLE_SECONDS, t_interp=np.append(0, REPORTED_SECONDS))
    if solution.t[-1] < CYCLE_SECONDS[-1]:
        raise RuntimeError(f"The cell reached its cut-off voltage after {solution.t[-1]:.0f} s.")
    return {
        "voltage": solution["Voltage [V]"](REPORTED_SECONDS),
        "temperature": solution["Volume-averaged cell temperature [C]"](REPORTED_SECONDS),
    }


def pack(voltage, temperature, thickness, porosity, cooling):
    """The car's range, the price of its stored energy, and the worst moments of the cycle."""
    loading = _loading(thickness, porosity)
    watt_hours = STOCK_CAPACITY * loading * voltage.mean()
    grams = 25 + 55 * thickness / STOCK_CATHODE * (1 - 0.6 * porosity) + 0.3 * cooling
    dollars = 0.8 + 1.2 * loading + 0.012 * cooling
    return {
        "range": PACK_MASS * watt_hours / grams / CONSUMPTION,
        "price": 1000 * dollars / watt_hours,
        "peak_temperature": temperature.max(),
        "lowest_voltage": voltage.min(),
    }
