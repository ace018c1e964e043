"""The arguments of a JobQueueCluster. The user's own options win, then their Dask configuration, then what is safe."""

import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from ..._config import ClusterTable
from ..._worker import ANY_LOOPBACK_PORT, LOOPBACK, PrivateScheduler

# Keyword arguments for a class of the user's choosing, which alone knows their types.
ClassOptions = dict[str, Any]

LOG_FOLDER = "cluster-logs"


class UserOptions:
    """Looks an option up as dask-jobqueue would: in the table, and then in the user's Dask configuration."""

    def __init__(self, table: ClusterTable, cluster_class: type) -> None:
        self._given = table.options
        job_class = self._given.get("job_cls") or getattr(cluster_class, "job_cls", None)
        self.config_name: str = self._given.get("config_name") or getattr(job_class, "config_name", "")

    def get(self, key: str) -> Any:
        """Return the option as the user wrote it, or None."""
        given = self._given.get(key)
        return dask.config.get(f"jobqueue.{self.config_name}.{key}", None) if given is None else given

    def get_list(self, key: str, older_key: str) -> list[str]:
        """Return an option that is a list, and that dask-jobqueue also knows by an older name."""
        return list(self.get(key) or self.get(older_key) or [])


def batch_options(table: ClusterTable, cluster_class: type, directory: Path, security: Security | None) -> ClassOptions:
    """Return the arguments for `cluster_class`. Its keys and logs go in the campaign's `directory` by default."""
    user = UserOptions(table, cluster_class)
    options = dict(table.options)
    options.pop("n_workers", None)  # every job is the campaign's own
    options.update(_network_options(table, user))
    if security:
        options.setdefault("security", security)
        options.setdefault("protocol", "tls://")
    options["shared_temp_directory"] = str(user.get("shared_temp_directory") or directory)
    options["log_directory"] = str(user.get("log_directory") or directory / LOG_FOLDER)
    options["python"] = user.get("python") or shlex.quote(sys.executable)
    return options


def _network_options(table: ClusterTable, user: UserOptions) -> ClassOptions:
    """Keep the scheduler, the workers and their dashboards on loopback, but for what the user has opened up."""
    options: ClassOptions = {}
    scheduler = dict(user.get("scheduler_options") or {})
    if "dashboard_address" not in scheduler:
        scheduler["dashboard_address"] = ANY_LOOPBACK_PORT
        options["scheduler_cls"] = table.options.get("scheduler_cls", PrivateScheduler)
    if table.interface or table.host:
        scheduler.pop("host", None)
        scheduler.pop("interface", None)
    if table.interface:
        options["interface"] = table.interface
    if table.host:
        scheduler["host"] = table.host

    users_arguments = user.get_list("worker_extra_args", "extra")
    own_arguments = ["--dashboard-address", ANY_LOOPBACK_PORT]
    has_interface = table.interface or user.get("interface") or scheduler.get("interface")
    if not has_interface:
        scheduler.setdefault("host", LOOPBACK)
        binds_workers = any(re.search("--(host|interface|listen-address)", str(word)) for word in users_arguments)
        if scheduler["host"] == LOOPBACK and not binds_workers:
            own_arguments += ["--host", LOOPBACK]
    options["scheduler_options"] = scheduler
    options["worker_extra_args"] = own_arguments + users_arguments
    return options
