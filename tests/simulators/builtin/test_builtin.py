import math

import pandas as pd
import pytest
from oracles import DATA

from simulators import DefinitionError, load, systems


@pytest.mark.parametrize("name", ["satellite", "satellite-coupled"])
def test_the_satellite_matches_openturns(name):
    reference = pd.read_csv(DATA / "satellite.csv")
    values = load(name).evaluate(reference)
    for output in ("tau_tot", "P_tot", "A_sa"):
        assert values[output].values == pytest.approx(reference[output].to_numpy(), rel=1e-4)


def test_the_papers_systems_are_registered():
    assert {"synthetic", "shared-input", "three-layer", "satellite"} <= set(systems())
    assert load("three-layer").evaluate({"x": 0.5}).y.item() == pytest.approx(math.sin(math.cos(5) ** 2))
    assert load("shared-input").evaluate({"x": 0}).y.item() == pytest.approx(math.sin(1 / 0.65))
    with pytest.raises(DefinitionError, match='Did you mean "satellite"'):
        load("satelite")


def test_the_satellites_weak_links_are_found_and_held_at_their_published_values():
    ranking = load("satellite-coupled").rank_links()
    effect = {link.variable: link.effect for link in ranking}
    assert {link.variable for link in ranking[:3]} == {"theta_slew", "I_max", "I_min"}
    assert ranking[2].effect < 1e-4
    assert min(effect["P_ACS"], effect["v"]) > 1e-2
    held = load("satellite").models["attitude"].constants
    assert held == pytest.approx({"theta_slew": 0.0130487, "I_max": 6610.83, "I_min": 5113.87}, rel=1e-5)
