"""The systems that come with linkgasp.

Journals hold the digests of these models. A digest follows a function's bytecode, its parameters' names, and the names
and values of the constants that it reads. So even a docstring or a statement split in two would tell every stored
campaign that its simulator had changed. Comments and layout are free.
"""

from ._paper import shared_input, synthetic, three_layer
from ._satellite import satellite, satellite_coupled

__all__ = ["satellite", "satellite_coupled", "shared_input", "synthetic", "three_layer"]
