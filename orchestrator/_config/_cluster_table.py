"""The `[cluster]` table, which `Campaign.run` also takes as a mapping."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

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

# The keys that each kind of cluster takes, besides `kind`. A cluster of any other class takes a batch system's.
LOCAL_KEYS = {"workers"}
SCHEDULER_KEYS = {"address", "scheduler_file", "tls", "reconnect_timeout"}
BATCH_KEYS = {"jobs", "tls", "host", "interface", "start_timeout", "options"}


class TLSFiles(Table):
    """The files with which linkgasp and the cluster prove who they are."""

    ca_file: str = Field(description="The certificate authority's certificate.")
    cert: str = Field(description="The certificate to present to the rest of the cluster.")
    key: str = Field(description="The private key of that certificate.")


class ClusterTable(Table):
    """Where the runs are made. The manual's page of keys is generated from these descriptions."""

    kind: str = Field(
        default="local",
        description='Where to make the runs. `"local"` starts workers on this machine. `"scheduler"` uses a Dask '
        "scheduler that is already running, and is implied by `address` or `scheduler_file`. A batch queue is one of "
        + ", ".join(f'`"{name}"`' for name in BATCH_SYSTEMS)
        + '. Any other Dask cluster class is named as `"package.module:Class"`.',
    )
    workers: PositiveInt | None = Field(
        default=None, description="The number of workers to start. The default is one for each core."
    )
    address: str | None = Field(
        default=None,
        description='The scheduler\'s address, such as `"tls://head:8786"`. Give either this or `scheduler_file`.',
    )
    scheduler_file: str | None = Field(
        default=None, description="The file that the scheduler wrote with Dask's `--scheduler-file` option."
    )
    tls: TLSFiles | bool | None = Field(
        default=None,
        description="The certificates that secure the connections, as a mapping of `ca_file`, `cert` and `key`. "
        "By default, those in your Dask configuration are used. If it has none, a cluster that linkgasp starts "
        "gets temporary ones. `false` turns TLS off for a cluster that linkgasp starts.",
    )
    jobs: PositiveInt | tuple[NonNegativeInt, PositiveInt] | None = Field(
        default=None,
        description="The number of batch jobs to keep. With `[fewest, most]`, the number follows the amount of work. "
        "The default is one job, or enough for `n_workers` if `options` has that key.",
    )
    host: str | None = Field(
        default=None, description="The address on which the scheduler listens. It is an alternative to `interface`."
    )
    interface: str | None = Field(
        default=None,
        description='The network interface through which workers reach the scheduler, such as `"ib0"`. By default, '
        "the scheduler listens on loopback only, so workers on other nodes cannot reach it.",
    )
    start_timeout: PositiveFloat = Field(
        default=300.0,
        description="How many seconds a job may run before one of its workers must have connected. Time spent waiting "
        "in the queue does not count.",
    )
    reconnect_timeout: NonNegativeFloat = Field(
        default=900.0,
        description="How many seconds to wait for a scheduler that has stopped responding, before the campaign stops.",
    )
    options: dict[str, Any] = Field(
        default={},
        description='Keywords for the cluster\'s class, such as `{ cores = 8, memory = "32GB", queue = "long" }` '
        "for dask-jobqueue. Whatever you leave out comes from your Dask configuration.",
    )

    @model_validator(mode="before")
    @classmethod
    def _an_address_means_a_scheduler(cls, given: object) -> object:
        if isinstance(given, dict) and (given.get("address") or given.get("scheduler_file")):
            return {"kind": "scheduler"} | given
        return given

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> "ClusterTable":
        if self.kind == "local":
            allowed = LOCAL_KEYS
        elif self.kind == "scheduler":
            allowed = SCHEDULER_KEYS
            if bool(self.address) == bool(self.scheduler_file):
                raise ValueError("a running scheduler needs either address or scheduler_file, but not both")
            if self.tls is True:
                raise ValueError("to reach a running scheduler, tls must be a table of ca_file, cert and key")
        elif self.kind in BATCH_SYSTEMS or "." in self.kind or ":" in self.kind:
            allowed = BATCH_KEYS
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
