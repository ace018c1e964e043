"""Asking an output model for a capability.

    model = CROSS_VALIDATE.of(emulator[name], name)     # refuses, by name, a model that cannot
    if CROSS_VALIDATE.offered_by(model): ...            # or asks first

Either way, mypy then knows the methods of that capability.
"""

from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeGuard, TypeVar

from .._errors import EmulationError
from ._protocols import (
    CrossValidatable,
    Differentiable,
    Drawable,
    FieldModel,
    OutputModel,
    Part,
    Sketchable,
    Storable,
    VarianceScalable,
)

Capable = TypeVar("Capable")


@cache
def _missing_methods(model_type: type, protocol: type) -> tuple[str, ...]:
    """List the protocol's methods that a class lacks. `isinstance` with a protocol is too slow for each prediction."""
    methods = []
    for base in reversed(protocol.__mro__):
        methods += [name for name, member in vars(base).items() if callable(member) and not name.startswith("_")]
    return tuple(name for name in dict.fromkeys(methods) if not hasattr(model_type, name))


@dataclass(frozen=True, slots=True)
class Capability(Generic[Capable]):
    """Something that an output model may be able to do. It can if its class has every method of the protocol."""

    protocol: type
    action: str  # completes the sentence '"y" cannot ...'

    def offered_by(self, model: object) -> TypeGuard[Capable]:
        """Say whether the model has this capability."""
        return not self._missing(type(model))

    def of(self, model: object, name: str) -> Capable:
        """Return the model of the variable `name`, or raise an EmulationError if it lacks this capability."""
        if self.offered_by(model):
            return model
        missing = ", ".join(self._missing(type(model)))
        raise EmulationError(
            f'"{name}" cannot {self.action}, because its output model, a {type(model).__name__}, lacks these methods: '
            f"{missing}. Add them, or emulate it with a model that has them."
        )

    def _missing(self, model_type: type) -> tuple[str, ...]:
        return _missing_methods(model_type, self.protocol)


PREDICT: Capability[OutputModel] = Capability(OutputModel, "be predicted")
PROPAGATE: Capability[Part] = Capability(Part, "be linked to other models")
DIFFERENTIATE: Capability[Differentiable] = Capability(Differentiable, "be differentiated")
DRAW: Capability[Drawable] = Capability(Drawable, "be sampled")
CROSS_VALIDATE: Capability[CrossValidatable] = Capability(CrossValidatable, "be cross-validated")
SCALE_VARIANCE: Capability[VarianceScalable] = Capability(VarianceScalable, "have its variance scaled")
STORE: Capability[Storable] = Capability(Storable, "be stored")
SKETCH: Capability[Sketchable] = Capability(Sketchable, "be shown in the explorer")
CELLS: Capability[FieldModel] = Capability(FieldModel, "be used as a field")
