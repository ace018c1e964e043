"""Calibration: fitting the inputs to measurements, by Bayesian inference or by history matching."""

from ._goal import ObservationsGoal
from ._inference import infer
from ._matching import history_match

__all__ = ["ObservationsGoal", "history_match", "infer"]
