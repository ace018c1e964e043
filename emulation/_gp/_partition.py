# TRANSITION: the whole file goes once _gasp imports from _posterior.
from ._posterior import cell_size  # noqa: F401
