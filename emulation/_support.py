"""What the orchestrator needs beyond the public names."""

# TRANSITION: narrow these to the names that the orchestrator uses.
from ._compiling import compiling  # noqa: F401
from ._export import *  # noqa: F403
from ._expressions import *  # noqa: F403
from ._gp import *  # noqa: F403
from ._graph import *  # noqa: F403
from ._outputs import *  # noqa: F403
from ._questions import *  # noqa: F403
from ._sampling import *  # noqa: F403
from ._validation import *  # noqa: F403
from ._variables import *  # noqa: F403
