"""The systems that come with linkgasp."""

from ._paper import shared_input, synthetic, three_layer
from ._satellite import satellite, satellite_coupled

__all__ = ["satellite", "satellite_coupled", "shared_input", "synthetic", "three_layer"]
