"""The probability that a variable passes a threshold, however small that is."""

from ._exceedance import exceedance
from ._goal import ThresholdGoal
from ._threshold import Threshold

__all__ = ["Threshold", "ThresholdGoal", "exceedance"]
