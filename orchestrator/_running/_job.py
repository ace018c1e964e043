"""What a worker is sent: one model as it was when the driver started, and one run's inputs."""

import os
import socket
import sys
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path

from simulators import Model

from .._errors import CampaignError, log
from .._stored import Inputs
from . import _shipping
from ._attempt import Call, Sources, changed_among, was_changed
from ._folder import room_for, room_for_cells


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    campaign: str
    directory: str
    model: bytes
    simulator: str | None  # its digest
    paths: list[str]
    files: list[str]  # those that a worker is sent if it cannot see them
    sources: Sources  # those of them that decide the results
    installed: Sources  # others that do, which another host may have its own versions of
    host: str
    isolate: bool
    timeout: float | None
    threads: int
    cores: int
    room: int  # bytes, for the result
    code: str  # names this driver's copy of the files
    driver: str = ""  # names the driver, whose order to cancel holds for no later one
    bundle: bytes | None = None
    name: str = ""
    inputs: Inputs = field(default_factory=dict)
    retries: int = sys.maxsize

    @classmethod
    def of(cls, model: Model, campaign: str, directory: Path, *, packed: bool = True, driver: str = "") -> "Job":
        """For a pinned model. One that is called in the driver's own process need not be `packed`."""
        files, sources = _shipping.files_of(model), model.sources()
        listed = set(map(Path, files))
        sent = {str(path): digest for path, digest in sources.items() if listed.intersection([path, *path.parents])}
        return cls(
            campaign=campaign,
            directory=str(directory),
            model=_shipping.pack(model) if packed else b"",
            simulator=model.digest(),
            paths=_shipping.user_paths(),
            files=files,
            sources=sent,
            installed={str(path): digest for path, digest in sources.items() if str(path) not in sent},
            host=socket.gethostname(),
            isolate=model.isolate,
            timeout=model.timeout,
            threads=model.threads,
            cores=model.cores or model.threads,
            room=room_for((*model.inputs, *model.outputs)),
            code=uuid.uuid4().hex,
            driver=driver,
        )

    def at(self, name: str, inputs: Inputs, retries: int = sys.maxsize, cells: int = 0) -> "Job":
        """This model's job for one run, in the folder of this name. `cells` are the values in its fields, if known."""
        return replace(self, name=name, inputs=inputs, retries=retries, room=self.room + room_for_cells(cells))

    def lacking(self) -> list[str]:
        """The files that this process cannot see as the driver first saw them."""
        return [*(path for path in self.files if not os.path.exists(path)), *changed_among(self.sources)]

    def call(self, *, in_place: bool) -> Call:
        sources = {
            **(self.sources if in_place else {}),
            **(self.installed if self.host == socket.gethostname() else {}),
        }
        return Call(inputs=self.inputs, sources=sources, simulator=self.simulator)

    def supplying(self, model: str, lacking: list[str]) -> "Job":
        """The job that a worker which lacks these files can do. A file that is gone, and is no source, is forgotten."""
        if self.bundle is not None:
            return self
        job = replace(self, files=list(filter(os.path.exists, self.files)))
        if any(map(os.path.exists, lacking)) and not changed_among(self.sources):
            log.info('Sending the files of model "%s" to workers that cannot see them.', model)
            job = replace(job, bundle=_shipping.bundle(model, job.files))
        if changed := changed_among(self.sources):
            raise CampaignError(was_changed(changed[0]))
        return job
