"""Warming from carbon dioxide alone, by FaIR (`pip install fair`), and what it does. The figures are illustrative."""

import numpy as np
import xarray as xr
from fair import FAIR
from fair.io import read_properties

YEARS = np.arange(1900, 2101)
PREINDUSTRIAL = {"CO2": 278.3, "CH4": 729.2, "N2O": 270.1}  # ppm, ppb and ppb


def _emissions(years, peak, decline):
    """In gigatonnes a year: 40 in 2020, slower growth from then to the peak, and a steady fall after it."""
    past, future = np.minimum(years - 2020, 0), np.clip(years, 2020, peak) - 2020
    return 40 * np.exp(0.022 * past + 0.01 * future - decline * np.maximum(years - peak, 0))


def climate(peak, decline, feedback):
    """The surface's warming in each year."""
    model = FAIR(ghg_method="myhre1998")
    model.define_time(YEARS[0], YEARS[-1], 1)
    model.define_scenarios(["path"])
    model.define_configs(["only"])
    species, properties = read_properties(species=list(PREINDUSTRIAL))
    for gas in species:
        properties[gas]["input_mode"] = "emissions" if gas == "CO2" else "concentration"
    model.define_species(species, properties)
    model.allocate()
    model.fill_species_configs()

    model.emissions.loc[{"specie": "CO2"}] = _emissions(model.timepoints, peak, decline)[:, None, None]
    for gas, concentration in PREINDUSTRIAL.items():
        model.concentration.loc[{"specie": gas}] = concentration
    for state in (model.forcing, model.temperature, model.cumulative_emissions, model.airborne_emissions):
        state[0] = 0
    ocean = {
        "ocean_heat_capacity": [8, 14, 100],
        "ocean_heat_transfer": [feedback, 1.6, 0.9],
        "deep_ocean_efficacy": 1.1,
    }
    for name, values in ocean.items():
        model.climate_configs[name][:] = values
    model.run(progress=False)
    return xr.DataArray(model.temperature.isel(layer=0).values.ravel(), {"year": YEARS}, "year")


def impact(temperature, sensitivity, discount):
    """Sea level, with the slow and the fast term of Vermeer and Rahmstorf (2009), and the present value of damage."""
    sea_level = sensitivity / 1000 * temperature.cumsum() + 0.025 * temperature
    weights = np.where(YEARS >= 2025, np.exp(-discount * (YEARS - 2025)), 0)
    return {"sea_level": sea_level, "damage": weights @ (0.00236 * temperature**2 + 0.02 * sea_level**2)}
