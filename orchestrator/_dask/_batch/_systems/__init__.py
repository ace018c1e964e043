"""Each batch system's commands, answers and time limits, as its own manual gives them. Nothing here runs a command."""

from ._htcondor import HTCondor
from ._lsf import LSF
from ._moab import Moab
from ._oar import OAR
from ._other import OtherSystem
from ._pbs import PBS
from ._replies import GONE, JobId, Listed, QueueError, Reply
from ._request import Request, is_comment
from ._sge import GridEngine
from ._slurm import Slurm
from ._system import BatchSystem

SYSTEMS: dict[str, BatchSystem] = {
    system.kind: system for system in (Slurm(), PBS(), Moab(), GridEngine(), LSF(), HTCondor(), OAR())
}

__all__ = [
    "GONE",
    "SYSTEMS",
    "BatchSystem",
    "JobId",
    "Listed",
    "OtherSystem",
    "QueueError",
    "Reply",
    "Request",
    "is_comment",
]
