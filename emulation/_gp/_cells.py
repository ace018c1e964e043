# TRANSITION: the whole file goes once _gasp imports from _posterior.
from ._posterior import BlendedPosterior as Cells  # noqa: F401
