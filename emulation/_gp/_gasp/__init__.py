"""`GaSP`, the public face of a Gaussian process of one output."""

from ._gasp import GaSP

__all__ = ["GaSP"]
