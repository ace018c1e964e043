"""What a worker is sent: one simulator as it was when the driver started, and one run's inputs.

A field is a variable that is an array, and its values are its cells.
"""

import os
import socket
import sys
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path

from simulators import Model, PythonFunction
from simulators._support import KnownFiles, file_digest, known_files, learn_files

from .._errors import CampaignError, log
from .._stored import Inputs
from . import _shipping
from ._attempt import Call, Sources, changed_file_message, changed_files
from ._draft import room_for, room_for_cells


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    """Everything that a worker needs to make a run. `Job.of` describes a simulator, and `at` adds one of its runs."""

    # The driver.
    campaign: str  # the campaign's id
    directory: str
    host: str
    driver: str = ""  # a name for this driver, so that its order to cancel binds no later one

    # The simulator.
    pickled_model: bytes
    simulator_digest: str | None
    isolate: bool
    timeout: float | None
    threads: int
    cores: int
    room: int  # the bytes to reserve for the result

    # The simulator's files.
    import_paths: list[str]
    files: list[str]  # those that a worker is sent if it cannot see them
    sources: Sources  # those of `files` that decide the results
    installed: Sources  # other files that decide the results, of which another host may have its own versions
    linked: Sources  # files that runs use where they are, so that a worker must see them
    known: KnownFiles  # which spares a worker from reading those
    bundle_name: str  # the folder in which a worker lays out this driver's copy of the files
    bundle: bytes | None = None  # an archive of `files`, once a worker has been found to lack them

    # The run.
    name: str = ""  # of its folder
    inputs: Inputs = field(default_factory=dict)
    retries: int = sys.maxsize

    @classmethod
    def of(cls, model: Model, campaign: str, directory: Path, *, packed: bool = True, driver: str = "") -> "Job":
        """Describe a pinned simulator. One that is called in the driver's own process need not be `packed`."""
        files = _shipping.listed_by(model, "files")
        listed = {Path(file) for file in files}
        linked = {path: file_digest(Path(path)) for path in _shipping.listed_by(model, "linked_paths")}
        sources = {}
        installed = {}
        for path, digest in model.sources().items():
            if str(path) in linked:
                continue
            if listed.intersection([path, *path.parents]):
                sources[str(path)] = digest
            else:
                installed[str(path)] = digest
        return cls(
            campaign=campaign,
            directory=str(directory),
            host=socket.gethostname(),
            driver=driver,
            pickled_model=_pack(model) if packed else b"",
            simulator_digest=model.recorded_digest(),
            isolate=_is_isolated(model),
            timeout=model.timeout,
            threads=model.threads,
            cores=model.cores or model.threads,
            room=room_for((*model.inputs, *model.outputs)),
            import_paths=_shipping.user_import_paths(),
            files=files,
            sources=sources,
            installed=installed,
            linked=linked,
            known=known_files(map(Path, linked)),
            bundle_name=uuid.uuid4().hex,
        )

    def at(self, name: str, inputs: Inputs, retries: int = sys.maxsize, cells: int = 0) -> "Job":
        """Return the job for one run, in the folder of this name. `cells` counts the values in its fields, if known."""
        return replace(self, name=name, inputs=inputs, retries=retries, room=self.room + room_for_cells(cells))

    def is_on_drivers_host(self) -> bool:
        return self.host == socket.gethostname()

    def lacking_files(self) -> list[str]:
        """List the files that this process cannot see as the driver first saw them."""
        missing = [path for path in self.files if not os.path.exists(path)]
        return missing + changed_files(self.sources)

    def why_links_are_unusable(self) -> str | None:
        """Say why this process cannot use the linked files, if it does not see them as the driver first saw them."""
        learn_files(self.known)
        changed = changed_files(self.linked)
        if not changed:
            return None
        path = changed[0]
        if self.is_on_drivers_host() and os.path.exists(path):
            return changed_file_message(path)
        fault = "has another version of" if os.path.exists(path) else "cannot see"
        return (
            f"A worker on {socket.gethostname()} {fault} the linked file {path}. Linked files are never sent to "
            "workers. Keep it unchanged at that path on a file system that they share, or list it under files."
        )

    def call(self, *, in_place: bool, runs: Path) -> Call:
        """Prepare an attempt in this process. `runs` is the folder that holds the runs' folders.

        `in_place` says that the attempt uses the driver's own files, and no copy.
        """
        watched = dict(self.sources) if in_place else {}
        if self.is_on_drivers_host():
            watched.update(self.installed)
        return Call(
            inputs=self.inputs,
            sources=watched,
            linked=self.linked,
            known=known_files(map(Path, self.linked)),
            notes=runs / f".notes.{self.bundle_name}",
            simulator_digest=self.simulator_digest,
        )

    def with_files_bundled(self, simulator: str, lacking: list[str]) -> "Job":
        """Return a job that a worker can do although it lacks these files.

        A file that the driver no longer has either is forgotten, unless it decides the results.
        """
        if self.bundle is not None:
            return self
        job = replace(self, files=[path for path in self.files if os.path.exists(path)])
        if any(os.path.exists(path) for path in lacking) and not changed_files(self.sources):
            log.info('Sending the files of model "%s" to workers that cannot see them.', simulator)
            job = replace(job, bundle=_shipping.bundle(simulator, job.files, self.linked))
        # The files are checked again, since a file may have been edited while it was being bundled.
        changed = changed_files(self.sources)
        if changed:
            raise CampaignError(changed_file_message(changed[0]))
        return job


def _is_isolated(model: Model) -> bool:
    """Whether each run gets a process. Starting one takes far longer than a free function does, so that gets none."""
    is_free_function = model.free and isinstance(model.adapter, PythonFunction)
    return model.isolate and not (is_free_function and not model.timeout)


def _pack(model: Model) -> bytes:
    from ._pickling import pack

    return pack(model)
