"""A small prediction runs the routines' source as plain Python."""

from dataclasses import replace

import numpy as np
import pytest

from emulation import GaSP
from emulation._compiling import ROUTINES
from emulation._numerics import _compiled, avoiding_compilation

KERNELS = ["exponential", "matern-1.5", "matern-2.5", "matern-4.5", "squared-exponential"]


def fitted(kernel="matern-2.5", form="product"):
    x = np.random.default_rng(0).random((11, 2))
    return GaSP.fit(x, np.sin(5 * x[:, 0]) + x[:, 1] ** 2, kernel, ranges=[0.3, 0.5], nugget=1e-6, form=form)


@pytest.mark.parametrize("form", ["product", "additive"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_python_agrees_with_machine_code_from_narrow_inputs_to_wide(kernel, form, monkeypatch):
    """Python also checks every index, which machine code does not."""
    gp, rng = fitted(kernel, form), np.random.default_rng(1)
    mean, variance = rng.random((6, 2)), np.logspace(-8, 1, 6)[:, None] * rng.uniform(0.5, 2, (6, 2))
    expected = gp.propagate(mean, variance)
    assert all(routine.code.call.signatures == [routine.code.signature] for routine in ROUTINES)
    monkeypatch.setattr(_compiled._ThisProcess, "python_steps_left", np.inf)
    with avoiding_compilation():
        found = replace(gp).propagate(mean, variance)
    assert found.mean == pytest.approx(expected.mean, rel=1e-9)
    assert found.variance == pytest.approx(expected.variance, rel=1e-7)


def test_much_work_goes_to_machine_code_and_so_does_anything_after_a_fit(monkeypatch):
    gp = fitted()
    monkeypatch.setattr(_compiled._ThisProcess, "python_steps_left", _compiled._PYTHON_STEPS)
    with avoiding_compilation():
        gp.propagate([[0.5, 0.5]], [[0.01, 0.01]])
        assert _compiled._ThisProcess.python_steps_left > 0
        gp.propagate(np.full((5000, 2), 0.5), np.full((5000, 2), 0.01))
        assert _compiled._ThisProcess.python_steps_left <= 0
    monkeypatch.setattr(_compiled._ThisProcess, "python_steps_left", _compiled._PYTHON_STEPS)
    fitted()
    assert _compiled._ThisProcess.python_steps_left <= 0
