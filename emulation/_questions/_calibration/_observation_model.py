"""The interface of an observation model, which says how measurements arise from the emulated variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..._numerics import Array
from ..._sampling import Known, Linearised, Points, Quantile


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """Every observed value against its prediction at n points, on its variable's scale. Arrays are (n, values)."""

    misfit: Linearised  # the prediction less the observation, with the emulator's error and the simulators' noise
    observation_variance: Array  # of the measurement's error and the discrepancy


class ObservationModel(Protocol):
    """Some measurements, with their likelihood.

    Its methods are given `known`, which is what the emulator predicts at n points of the `variables` and of all that
    is upstream of them. Where they are given the `points` too, those have a column for each input and for each of the
    model's own `parameters`.
    """

    @property
    def variables(self) -> Sequence[str]:
        """The emulated variables that the measurements depend on."""

    @property
    def parameters(self) -> Mapping[str, Quantile]:
        """Its own unknowns, such as the size of an error, each with the quantile function of its prior.

        They are inferred together with the inputs. Their names must differ from those of the system's variables.
        """

    def log_likelihood(self, points: Points, known: Known) -> Array:
        """Return the log likelihood (n,), up to one constant, with the emulator's own error counted in.

        It is -inf where a variable has no value.
        """

    def residuals(self, points: Points, known: Known) -> Residuals:
        """Compare each observed value with its prediction. This shows a misfit, and which errors matter to a design."""

    def implausibility(self, known: Known) -> Array:
        """Return history matching's distance (n,) from the measurements, in standard deviations.

        It judges the inputs alone, so it must allow for any value that a parameter may well have. It is NaN where a
        variable has no value.
        """
