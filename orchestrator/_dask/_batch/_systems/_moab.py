"""Moab, by its manual's msub, showq and canceljob. Its scripts are those of PBS.

msub answers with the id that PBS gave, which has a server, or with one of Moab's own, which PBS does not know.
"""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from ._pbs import PBS
from ._replies import GONE, JobId, Listed, Reply
from ._request import Request
from ._system import liveliest

_WAITING_STATES = ("BatchHold", "Deferred", "Hold", "NotQueued", "Staging", "Suspended", "SystemHold", "UserHold")
_STATES = {
    "Idle": Listed("waiting"),
    "Running": Listed("began"),
    **{state: Listed("waiting", state) for state in _WAITING_STATES},
    **{state: Listed("ended", state) for state in ("Completed", "Removed", "Vacated")},
}


class Moab(PBS):
    kind = "moab"
    submit_program = "msub"
    sentences = (re.compile(r'<Data><job JobID="(?P<own>(?:[\w-]+\.)?(?P<number>\d+))".*'),)  # under --xml
    bare_ids = (*PBS.bare_ids, re.compile(r"(?P<own>[A-Za-z][\w-]*\.(?P<number>\d+))"))  # such as "Moab.12"
    no_such_job = re.compile(rf"{PBS.no_such_job.pattern}|cannot locate job|invalid job specified", re.IGNORECASE)

    def options(self, request: Request) -> list[str]:
        return request.directives("#PBS") + request.directives("#MSUB") + request.flags(self.submit_program)

    def job_from(self, answer: re.Match[str], request: Request) -> JobId:
        if "own" in answer.groupdict():
            return JobId(answer["number"], answer["own"])
        return super().job_from(answer, request)

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str]:
        if jobs[0].place:
            return super().list_command(jobs, user)
        return ["showq", "--xml", "-w", f"user={user}"]

    def read_listing(self, reply: Reply, jobs: Sequence[JobId]) -> dict[JobId, Listed]:
        if jobs[0].place:
            return super().read_listing(reply, jobs)
        states = _states_by_number(reply)
        if states is None:
            return {}
        listing = {}
        for job in jobs:
            listed = liveliest(states[job.number]) if job.number in states else GONE
            if listed:
                listing[job] = listed
        return listing


def _states_by_number(reply: Reply) -> dict[str, list[Listed | None]] | None:
    """Read showq's document from among any banners, or return None if it is not a whole listing."""
    start = reply.stdout.find("<Data>")
    body, end_tag, _ = reply.stdout[start:].rpartition("</Data>")
    if reply.status or start < 0:
        return None
    try:
        document = ElementTree.fromstring(body + end_tag)
    except ElementTree.ParseError:
        return None
    if document.find("queue") is None:
        return None
    states: dict[str, list[Listed | None]] = {}
    for job in document.iter("job"):
        number = re.search(r"(?:^|\.)(\d+)", job.get("JobID", ""))
        if not number:
            return None
        states.setdefault(number[1], []).append(_STATES.get(job.get("State", "")))
    return states
