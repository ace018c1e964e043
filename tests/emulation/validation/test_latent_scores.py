"""The scores of classes, counts, bounds and jumps, against plain NumPy on what `predict` gives."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from emulation import EmulationWarning, Encoding, LinkedGaSP, Node, cross_validate, leave_one_out, validate
from emulation._validation._chances import class_scores
from orchestrator._tables import read_test_runs
from orchestrator._views._scores import plain_scores, score_rows

ENCODINGS = {
    "mode": Encoding(choices=["held", "snapped"]),
    "sag": Encoding(regime="mode"),
    "spill": Encoding(low=0),
    "cases": Encoding(integer=True, low=0),
    "heading": Encoding(period=360),
}


def runs_of(count, seed):
    rng = np.random.default_rng(seed)
    x = rng.random(count)
    return {
        "x": x,
        "mode": np.where(x < 0.6, "held", "snapped"),
        "sag": np.sin(9 * x) + 3 * (x >= 0.6),
        "spill": np.maximum(np.sin(7 * x), 0),
        "cases": rng.poisson(np.exp(3 * x - 2)),
        "heading": (340 + 50 * np.sin(4 * x)) % 360,
    }


@pytest.fixture(scope="module")
def emulator():
    node = Node.fit("f", runs_of(30, 100), ["x"], list(ENCODINGS), encodings=ENCODINGS)
    return LinkedGaSP([node], list(ENCODINGS))


def test_each_kind_has_its_own_scores_on_test_runs(emulator):
    test = runs_of(200, 101)
    predicted = emulator.predict(test, interval=0.95)
    scores = validate(emulator, test)
    of_real = predicted.mode_probability.sel(mode_choice=xr.DataArray(test["mode"], dims="point")).values
    mode, sag, spill, cases = (scores.sel(output=name) for name in ("mode", "sag", "spill", "cases"))
    assert mode.misclassified == np.mean(predicted["mode"].values != test["mode"])
    assert mode.log_score == pytest.approx(-np.log(of_real).mean())
    assert mode.brier_score == pytest.approx(2 * np.mean((1 - of_real) ** 2))
    assert np.isnan(mode.rmse) and np.isnan(sag.misclassified)
    assert sag.mae == pytest.approx(np.abs(predicted.sag - test["sag"]).mean())
    assert spill.at_bound_brier_score == pytest.approx(
        2 * np.mean((predicted.spill_at_bound - (test["spill"] == 0)) ** 2)
    )
    assert cases.coverage == np.mean((predicted.cases_low <= test["cases"]) & (test["cases"] <= predicted.cases_high))
    assert cases.log_score == pytest.approx(
        -stats.poisson.logpmf(test["cases"], np.exp(3 * test["x"] - 2)).mean(), abs=0.2
    )


def test_leaving_out_uses_each_kinds_own_intervals_alone_and_in_the_graph(emulator):
    alone = leave_one_out(emulator)
    assert (alone.low.sel(output=["spill", "cases"]) >= 0).all()
    assert (alone.high.sel(output="cases") % 1 == 0).all()
    assert (alone.coverage > 0.8).all()
    few = {name: values[:4] for name, values in runs_of(30, 100).items()}
    in_graph = leave_one_out(emulator, few)
    for key in ("predicted", "low", "high"):
        numbers = {"output": ["spill", "heading"]}
        np.testing.assert_allclose(in_graph[key].sel(numbers), alone[key].sel(numbers)[:, :4], atol=0.05)


def test_folds_score_a_class_and_a_bound():
    runs = runs_of(24, 102)
    node = Node.fit(
        "f", runs, ["x"], ["mode", "spill"], encodings={name: ENCODINGS[name] for name in ("mode", "spill")}
    )
    for given in (None, runs):
        scores = cross_validate(LinkedGaSP([node]), given, folds=2)
        likeliest = scores.mode_probability.idxmax("mode_choice").values
        assert scores.misclassified.sel(output="mode") == np.mean(likeliest != runs["mode"]) < 0.2
        np.testing.assert_allclose(scores.observed.sel(output="spill"), runs["spill"])


def test_calibration_error_tells_honest_probabilities_from_overconfident_ones():
    rng = np.random.default_rng(100)
    chance = rng.random(20_000)
    observed = (rng.random(20_000) < chance).astype(float)
    honest, sure = (class_scores(observed, np.column_stack([1 - each, each])) for each in (chance, chance.round()))
    assert honest["calibration_error"] < 0.015
    assert [sure["calibration_error"], sure["coverage"]] == pytest.approx([0.25, 0.75], abs=0.015)


def test_a_table_holds_classes_as_text_and_the_scores_show_only_what_each_output_has(emulator, tmp_path):
    path = tmp_path / "test.csv"
    path.write_text("x,mode,spill\n0.1,held,0.6442\n0.8,held,0\n0.3,,0.8632\n")
    scores = validate(emulator, read_test_runs(path, emulator))
    plain = plain_scores(scores)
    assert (plain["mode"]["runs"], plain["mode"]["misclassified"]) == (2, 0.5)
    assert "misclassified" not in plain["spill"]
    heading, mode, spill = score_rows(scores)
    assert [row[heading.index("Misclassified")] for row in (mode, spill)] == ["50.0%", ""]
    with pytest.warns(EmulationWarning, match="hold"):
        assert validate(emulator, {"x": [0.1, 0.2], "mode": ["held", "hold"]}).runs == 1


def test_test_runs_that_failed_score_the_chance_of_success():
    x = np.linspace(0, 1, 15)
    node = Node.fit("f", {"x": x[:10], "y": x[:10] ** 2}, ["x"], ["y"], failures={"x": x[10:]})
    emulator = LinkedGaSP([node])
    test = {"x": np.array([0.1, 0.3, 0.5, 0.9]), "y": np.array([0.01, np.nan, 0.25, np.nan])}
    chance = emulator.predict(test, success=True).success_probability.values
    success = validate(emulator, test).sel(output="success_probability")
    assert (success.runs, success.misclassified) == (4, 0.25)
    assert success.brier_score == pytest.approx(2 * np.mean((chance - [1, 0, 1, 0]) ** 2))
