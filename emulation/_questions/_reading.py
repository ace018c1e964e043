"""Reading a mapping, from the user or from the journal, into the goal that it names."""

from collections.abc import Mapping

from .._arguments import as_flag, as_mapping, as_texts
from .._errors import EmulationError
from .._graph import LinkedGaSP
from .._sampling import Distributions
from ._calibration import ObservationsGoal
from ._exceedance import Threshold, ThresholdGoal
from ._goal import Goal
from ._optimum import OptimumGoal
from ._stored_form import StoredGoal, observations_to_store, storable_distributions, to_stored
from ._uncertainty import DistributionsGoal

# A mapping that names none of these is a DistributionsGoal.
_NAMED_GOALS: tuple[type[Goal], ...] = (OptimumGoal, ThresholdGoal, ObservationsGoal)
_GOAL_OF_KEY = {key: goal for goal in _NAMED_GOALS for key in goal.naming_keys}
_SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}


def read_goal(given: object, emulator: LinkedGaSP | None = None) -> Goal:
    """Return the goal that a mapping such as {"minimise": "mass"} describes.

    With an emulator, the mapping is the user's. It is put into its stored form and checked against the emulator, which
    need not be fitted yet. Without one, the mapping is a stored form already, and is trusted. An empty stored form
    gives a goal whose parts are all empty.
    """
    if not isinstance(given, Mapping):
        raise EmulationError(f'A goal is a mapping, such as {{"minimise": "mass"}}, not {given!r}.')
    spec = dict(given) if emulator is None else _stored_form(given, emulator)
    goal = _class_of(spec).from_stored(spec)
    if emulator is not None:
        goal.variables(emulator)  # which refuses a goal that does not suit the emulator
    return goal


def _class_of(spec: StoredGoal) -> type[Goal]:
    return next((goal for key, goal in _GOAL_OF_KEY.items() if key in spec), DistributionsGoal)


def _stored_form(given: Mapping[str, object], emulator: LinkedGaSP) -> StoredGoal:
    present = {key: value for key, value in given.items() if value is not None}
    spec = {_SPELLINGS.get(key, str(key)): value for key, value in present.items()}
    if len(spec) < len(present):
        raise EmulationError(f"A goal has one objective, and this has two spellings of its key: {', '.join(present)}.")
    _check_keys(spec)
    Distributions.of(emulator, spec.get("laws"))  # so that any error speaks of them as the user wrote them
    if "laws" in spec:
        spec["laws"] = storable_distributions(spec["laws"], emulator)
    if "threshold" in spec:
        spec["threshold"] = as_mapping("threshold", spec["threshold"], '{"height": 3.0}')
        Threshold.each_of(emulator, spec["threshold"], below=False)  # while the levels still have their units
    if isinstance(spec.get("below"), str):  # a campaign file has true and false of its own, so text is a mistake
        raise EmulationError(f"below is true or false, not {spec['below']!r}.")
    if "below" in spec:
        spec["below"] = as_flag("below", spec["below"])
    if not isinstance(spec.get("subject_to", ""), str):
        spec["subject_to"] = as_texts("subject_to", spec["subject_to"])
    for key in spec.keys() & {"observed", "error", "discrepancy"}:
        spec[key] = observations_to_store(spec[key])
    return to_stored(spec)


def _check_keys(spec: StoredGoal) -> None:
    naming = [key for key in _GOAL_OF_KEY if key in spec]
    if len(naming) > 1 or not (naming or "laws" in spec):
        raise EmulationError(
            f"A goal has one of the keys {', '.join(_GOAL_OF_KEY)}, or laws alone for the inputs' distributions. "
            f"This has {', '.join(spec) or 'no key with a value'}."
        )
    taken = [*naming, *_class_of(spec).optional_keys, "laws"]
    unknown = [key for key in spec if key not in taken]
    if unknown:
        raise EmulationError(f'This goal takes {", ".join(taken)}, and not "{unknown[0]}".')


Goal.of = staticmethod(read_goal)
