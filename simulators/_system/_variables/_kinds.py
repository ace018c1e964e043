"""Which kinds of output can be declared together: bounds, counts, classes, regimes and angles.

Each fault is a DefinitionError. A *field* is a variable that is an array, such as a series or a map.
"""

from collections.abc import Mapping
from typing import Any

from ..._errors import DefinitionError
from ..._switches import checked_switch
from ._inputs import Choice
from ._scales import SCALES
from ._values import is_finite, plain

# The arguments of `Variable` that say what kind of value an output has, each with the default that says nothing.
KIND_DEFAULTS: dict[str, Any] = {
    "low": None,
    "high": None,
    "integer": False,
    "choices": None,
    "regime": None,
    "jumps": False,
    "period": None,
}

# The kinds that are emulated in a way of their own: what each is called, and the other arguments that it may have.
_OWN_KINDS = {"choices": ("a class", ()), "period": ("an angle", ()), "integer": ("a count", ("low",))}


def checked_kind(given: Mapping[str, Any], scale: str | None, *, is_field: bool) -> dict[str, Any]:
    """Each of the arguments in `KIND_DEFAULTS`, as a plain value, if they can go together."""
    kind = {key: _checked_number(key, given[key]) for key in ("low", "high", "period")}
    kind |= {key: checked_switch(key, given[key]) for key in ("integer", "jumps")}
    checked: dict[str, Any] = dict(kind)
    checked["choices"] = None if given["choices"] is None else Choice(given["choices"]).choices
    checked["regime"] = given["regime"]

    _check_regime(checked["regime"], jumps=checked["jumps"])
    if checked["period"] is not None and checked["period"] <= 0:
        raise DefinitionError(f"period must be above 0, such as 360, not {checked['period']:g}.")
    if checked["integer"] and not checked["choices"] and not checked["period"]:
        _check_count(checked["low"], checked["high"])
    _check_own_kind(stated(checked), scale, is_field=is_field)
    if checked["jumps"] and is_field:
        raise DefinitionError(
            "A field (an output with dims) cannot have jumps=True. Have its model also give a class that labels the "
            "regimes, and name that as the field's regime."
        )
    if checked["integer"]:
        checked["low"] = 0.0
    _check_bounds(checked["low"], checked["high"], scale)
    return checked


def stated(kind: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the arguments in `KIND_DEFAULTS` that say something."""
    return {key: kind[key] for key, default in KIND_DEFAULTS.items() if kind[key] is not default}


def _checked_number(key: str, given: object) -> float | None:
    if given is None:
        return None
    if not is_finite(plain(given)):
        raise DefinitionError(f"{key} must be a finite number, not {repr(given)[:60]}. Leave it out if there is none.")
    return float(plain(given))


def _check_regime(regime: object, *, jumps: bool) -> None:
    if regime is None:
        return
    if not (isinstance(regime, str) and regime):
        raise DefinitionError(f'regime must be the name of a class, such as "mode", not {regime!r}.')
    if jumps:
        raise DefinitionError(f'jumps is for regimes with no label, and "{regime}" labels these. Remove jumps.')


def _check_count(low: float | None, high: float | None) -> None:
    if low not in (None, 0):
        raise DefinitionError(
            f"An output with integer=True is a count, which starts at 0, so its low cannot be {low:g}. "
            "Have the model give the count above that, or remove integer to emulate it as a bounded number."
        )
    if high is not None:
        raise DefinitionError(
            "An output with integer=True is a count, which has no upper limit. Remove high if the counts stay well "
            "below it. Otherwise remove integer to emulate it as a bounded number, or list a few values as choices."
        )


def _check_own_kind(kind: Mapping[str, Any], scale: str | None, *, is_field: bool) -> None:
    """Refuse anything more that is said of a class, an angle or a count."""
    key = next((key for key in _OWN_KINDS if key in kind), None)
    if key is None:
        return
    noun, allowed = _OWN_KINDS[key]
    start = f"An output with {key} is {noun}"
    if is_field:
        raise DefinitionError(
            f"{start}, and a field (an output with dims) cannot be one. Remove {key}, or make each value that you "
            "need an output of its own."
        )
    others = [other for other in kind if other != key and other not in allowed]
    if others:
        raise DefinitionError(f"{start}, so it cannot have {others[0]} too. Remove one of the two.")
    if scale in SCALES and not SCALES[scale].is_identity:
        raise DefinitionError(f"{start}, so it cannot be on a {scale} scale. Remove the scale.")


def _check_bounds(low: float | None, high: float | None, scale: str | None) -> None:
    if low is not None and high is not None and low >= high:
        raise DefinitionError(f"low must be below high, but they are {low:g} and {high:g}.")
    for key, bound in (("low", low), ("high", high)):
        if bound is not None and scale in SCALES and not SCALES[scale].admits(bound):
            raise DefinitionError(
                f"An output may sit on its bound, and a {scale} scale cannot take {key} = {bound:g}. "
                f"Remove {key} if the output never reaches it, and otherwise remove the scale."
            )
