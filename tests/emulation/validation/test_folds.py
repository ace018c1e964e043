import numpy as np
import pytest

from emulation import EmulationError, GaSP, LinkedGaSP, Node, cross_validate, leave_one_out, outliers

AUTO = {"kernel": "auto", "nugget": "auto", "form": "auto"}


def single(x, y, **settings):
    names = [f"x{k}" for k in range(x.shape[1])]
    return LinkedGaSP([Node.fit("f", dict(zip(names, x.T, strict=True)) | {"y": y}, names, ["y"], **settings)])


def test_with_a_fold_for_each_run_it_is_a_fresh_fit_to_all_the_others(tmp_path):
    x = np.random.default_rng(0).random((9, 2))
    y = np.sin(3 * x[:, 0]) * x[:, 1]
    single(x, y, kernel="auto", prior="none").save(tmp_path / "e.nc")
    scores = cross_validate(LinkedGaSP.load(tmp_path / "e.nc"), folds=20)
    fits = [GaSP.fit(np.delete(x, k, 0), np.delete(y, k), "auto", prior="none").predict(x[k]) for k in range(9)]
    assert scores.predicted[0].values == pytest.approx([fit.mean[0] for fit in fits])
    assert scores.variance[0].values == pytest.approx([fit.variance[0] for fit in fits])


def test_it_does_not_flatter_a_fit_to_pure_noise_as_leave_one_out_does():
    rng = np.random.default_rng(1)
    emulators = [single(rng.random((30, 12)), rng.normal(size=30), prior="none") for _ in range(4)]
    held, refitted = (np.mean([check(e).rmse.item() for e in emulators]) for check in (leave_one_out, cross_validate))
    assert held < 0.8 and refitted > 0.95  # nothing can do better than 1


def test_replicates_share_a_fold():
    x = np.tile(np.linspace(0, 1, 8), 3)[:, None]
    y = np.tile(np.random.default_rng(0).normal(size=8), 3)
    assert cross_validate(single(x, y)).rmse > 0.5 * y.std()


def test_whole_system_folds_leave_every_model_at_once():
    x = np.linspace(0, 1, 8)
    runs = {"x": x, "w": np.exp(x), "y": np.sin(2 * np.exp(x))}

    def linked(runs):
        return LinkedGaSP([Node.fit("f", runs, ["x"], ["w"]), Node.fit("g", runs, ["w"], ["y"])])

    expected = [linked({v: np.delete(c, k) for v, c in runs.items()}).predict({"x": [x[k]]}).y.item() for k in range(8)]
    assert cross_validate(linked(runs), runs, folds=8).predicted[0].values == pytest.approx(expected)
    with pytest.raises(EmulationError, match="folds must be"):
        cross_validate(linked(runs), folds=1)


@pytest.mark.parametrize("settings", [AUTO, {}], ids=["auto", "paper"])
@pytest.mark.parametrize(
    ("runs", "inputs", "noise", "wrong"),
    [(10, 1, 0, [4]), (25, 2, 0, [7]), (60, 5, 0, [0]), (60, 2, 0.05, [30]), (60, 3, 0, [3, 20, 41])],
)
def test_values_ten_times_too_large_are_named_and_no_others(runs, inputs, noise, wrong, settings):
    rng = np.random.default_rng(runs + inputs)
    x = rng.random((runs, inputs))
    y = 2 + np.sin(3 * x.mean(axis=1)) * x[:, 0] + noise * rng.normal(size=runs)
    assert not outliers(single(x, y, **settings)).sizes["outlier"]
    found = outliers(single(x, y * np.where(np.isin(np.arange(runs), wrong), 10, 1), **settings))
    assert found.row.values.tolist() == wrong and found.predicted.values == pytest.approx(y[wrong], rel=0.2)


def test_a_wrong_value_within_the_outputs_range_and_one_among_replicates_are_named():
    x = np.linspace(0, 1, 25)[:, None]
    y = x[:, 0] ** 3
    assert outliers(single(x, y * np.where(np.arange(25) == 8, 10, 1), **AUTO)).row.values.tolist() == [8]
    x, y = np.tile(x[::3], (5, 1)), np.tile(y[::3], 5) + 1 + 0.05 * np.random.default_rng(0).normal(size=45)
    assert outliers(single(x, y * np.where(np.arange(45) == 31, 10, 1), **AUTO)).row.values.tolist() == [31]


@pytest.mark.parametrize("f", [lambda x: np.tanh(50 * (x - 0.43)), lambda x: abs(x - 0.3), lambda x: np.exp(7 * x)])
def test_a_front_a_kink_and_a_steep_end_are_no_outliers(f):
    x = np.linspace(0, 1, 20)[:, None]
    assert not outliers(single(x, f(x[:, 0]), **AUTO)).sizes["outlier"]
