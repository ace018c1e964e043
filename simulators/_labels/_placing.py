"""Placing values and rows by their labels, with this package's error and warning."""

from functools import partial

from _linkgasp_common import labels

from .._errors import SimulatorError

_COMPLAINTS = labels.Complaints(SimulatorError, UserWarning)

# A partial adds no frame, so a warning points at the caller.
place = partial(labels.place, complaints=_COMPLAINTS)
aligned = partial(labels.aligned, complaints=_COMPLAINTS)
