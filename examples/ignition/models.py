"""A charge is compressed, then ignites at constant volume, under GRI-Mech 3.0. It needs `pip install cantera`."""

import cantera

TEMPERATURE_RISE = 400  # K, which counts as ignition


def _charge(temperature, pressure, phi, fuel):
    gas = cantera.Solution("gri30.yaml", transport_model=None)
    gas.TP = temperature, pressure
    gas.set_equivalence_ratio(phi, fuel, {"O2": 1, "N2": 3.76})
    return gas


def compress(T0, ratio, phi, fuel):
    """The temperature and pressure after an isentropic compression from one atmosphere."""
    gas = _charge(T0, cantera.one_atm, phi, fuel)
    gas.SV = gas.entropy_mass, gas.volume_mass / ratio
    return {"T": gas.T, "p": gas.P}


def ignite(T, p, phi, fuel):
    """The time to ignition, interpolated within the solver's last step."""
    reactor = cantera.IdealGasReactor(_charge(T, p, phi, fuel), clone=False)
    network, ignited = cantera.ReactorNet([reactor]), T + TEMPERATURE_RISE
    after = 0.0, T
    while after[1] < ignited:
        before, after = after, (network.step(), reactor.T)
    return before[0] + (after[0] - before[0]) * (ignited - before[1]) / (after[1] - before[1])
