# TRANSITION: the whole file goes once _gasp imports from _posterior.
from ._posterior import ExactPosterior as Exact  # noqa: F401
from ._posterior import Hyperparameters as Shape  # noqa: F401
from ._posterior import VarianceScale as Level  # noqa: F401
