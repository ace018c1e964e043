"""The `[cluster]` table, which `Campaign.run` also takes as a mapping."""

from collections.abc import Mapping
from typing import Any

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from ._schema import Table, validate_table

# The class of dask-jobqueue for each kind of batch system.
BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
}


class TLSFiles(Table):
    ca_file: str
    cert: str
    key: str


class ClusterTable(Table):
    """Where the runs are made. docs/clusters.md says what each key means, and which kinds take it."""

    kind: str = "local"
    workers: PositiveInt | None = None
    address: str | None = None
    scheduler_file: str | None = None
    tls: TLSFiles | bool | None = None
    jobs: PositiveInt | tuple[NonNegativeInt, PositiveInt] | None = None
    host: str | None = None
    interface: str | None = None
    start_timeout: PositiveFloat = 300.0
    reconnect_timeout: NonNegativeFloat = 900.0
    options: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _an_address_means_a_scheduler(cls, given: object) -> object:
        if isinstance(given, dict) and (given.get("address") or given.get("scheduler_file")):
            return {"kind": "scheduler"} | given
        return given

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> "ClusterTable":
        if self.kind == "local":
            allowed = {"workers"}
        elif self.kind == "scheduler":
            allowed = {"address", "scheduler_file", "tls", "reconnect_timeout"}
            if bool(self.address) == bool(self.scheduler_file):
                raise ValueError("a running scheduler needs either address or scheduler_file, but not both")
            if self.tls is True:
                raise ValueError("to reach a running scheduler, tls must be a table of ca_file, cert and key")
        elif self.kind in BATCH_SYSTEMS or "." in self.kind or ":" in self.kind:
            allowed = {"jobs", "tls", "host", "interface", "start_timeout", "options"}
        else:
            kinds = ", ".join(("local", "scheduler", *BATCH_SYSTEMS))
            raise ValueError(
                f'kind "{self.kind}" is unknown. Give one of {kinds}, or a class such as "package.module:Cluster"'
            )
        stray = sorted(self.model_fields_set - allowed - {"kind"})
        if stray:
            raise ValueError(f'kind "{self.kind}" takes {", ".join(sorted(allowed))}, and not {stray[0]}')
        if isinstance(self.jobs, tuple) and self.jobs[0] > self.jobs[1]:
            raise ValueError("jobs must be one number, or [fewest, most] with the smaller number first")
        return self


def cluster_table(given: Mapping[str, object] | None) -> ClusterTable:
    return validate_table(ClusterTable, dict(given or {}), "cluster")
