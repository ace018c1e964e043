"""OAR, by oarsub(1). Its jobs are not listed, so only their scripts tell that they have begun or ended."""

import re

from ._request import HOUR, MINUTE, Request, clock_seconds, option_values, resource_values
from ._system import BatchSystem


class OAR(BatchSystem):
    kind = "oar"
    submit_program = "oarsub"
    is_driven_by_class = True  # dask-jobqueue turns the script into arguments
    sentences = (re.compile(r"OAR_JOB_ID=(?P<number>\d+)"),)

    def walltime(self, request: Request) -> str:
        """Each -l is a shape that the job may take, so it can count only on the shortest."""
        options = request.directives("#OAR", anywhere=True) + request.flags(self.submit_program)
        shapes = [f"-l{shape}" for shape in option_values(options, "-l", "--resource")]
        return self.shortest(resource_values(shapes, "walltime"))

    def seconds(self, walltime: str) -> float | None:
        return clock_seconds(walltime, [(HOUR,), (HOUR, MINUTE), (HOUR, MINUTE, 1)]) or None
