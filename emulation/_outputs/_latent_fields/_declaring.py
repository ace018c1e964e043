"""Which declarations make a field a latent one, and which of those cannot work."""

from dataclasses import replace

from ..._errors import EmulationError
from ..._variables import Encoding
from .._latent import Bounds


def is_latent_field(encoding: Encoding) -> bool:
    """Say whether a field with this encoding has bounds or regimes. A count's bound of 0 does not make it one."""
    is_number = not (encoding.discrete or encoding.period)
    return is_number and bool(encoding.bounded or encoding.regime or encoding.jumps)


def check_latent_field(output: str, encoding: Encoding) -> None:
    """Refuse regimes with no label, and a bound that the scale never reaches."""
    if encoding.jumps:
        raise EmulationError(
            f'"{output}" is a field, so it cannot have jumps=True. Have its model also give a class that labels the '
            "regimes, and name that as its regime."
        )
    Bounds.check(output, replace(encoding, dims=(), regime=None))
