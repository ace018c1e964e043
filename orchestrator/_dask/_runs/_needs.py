"""What each simulator's runs need of this cluster: cores, resources and time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from simulators import Model

from ..._errors import CampaignError, log
from .._connection import Connection
from .._placing import Need
from ._ticket import Ticket

# A run that was cut off is expected to need this multiple of the time that it had, so that it soon gets enough.
_GROWTH_AFTER_CUT_OFF = 2


class Needs:
    """Sizes runs for one cluster. `recent_seconds` is by simulator, and its owner keeps it up to date."""

    def __init__(
        self, simulators: Mapping[str, Model], connection: Connection, recent_seconds: Mapping[str, Sequence[float]]
    ) -> None:
        self._simulators = simulators
        self._connection = connection
        self._recent_seconds = recent_seconds
        self._warned_of: set[str] = set()
        self.any_multicore = any((model.cores or model.threads) > 1 for model in simulators.values())
        self.any_resources = any(self.resources(name) for name in simulators)
        # Dask knows nothing of cores or of walltime, so where those matter each run's worker is chosen for it.
        self.must_place = self.any_multicore or connection.pool is not None

    def of(self, ticket: Ticket) -> Need:
        name = ticket.run.model
        seconds = self._recent_seconds.get(name, [])
        need = Need.of(self._simulators[name], self.cores(name), self.resources(name), seconds)
        return replace(need, expected=max(need.expected, _GROWTH_AFTER_CUT_OFF * ticket.longest_attempt))

    def cores(self, simulator: str) -> int:
        """Return the cores that a run holds. One that asks for more than any node has gets a whole node.

        The exception is a declared `cores` on a cluster whose nodes are not known beforehand. A larger node may yet
        join that, and is waited for.
        """
        model = self._simulators[simulator]
        connection = self._connection
        asked = model.cores or model.threads
        if asked == 1 or (model.cores and not connection.cores):
            return asked
        largest = connection.cores or max((node.cores for node in connection.nodes().values()), default=asked)
        if asked > largest and simulator not in self._warned_of:
            self._warned_of.add(simulator)
            log.warning(
                'Model "%s" asks for %d cores, and a node has %d. Each of its runs will get a whole node to itself.',
                simulator,
                asked,
                largest,
            )
        return min(asked, largest)

    def most_cores(self) -> int:
        return max(self.cores(name) for name in self._simulators)

    def resources(self, simulator: str) -> dict[str, float]:
        return self._simulators[simulator].resources if self._connection.has_resources else {}

    def require_resources(self) -> None:
        """Raise if the workers lack a simulator's resources. A campaign's jobs are all alike, so no wait would help."""
        workers = self._connection.workers.values()
        if not workers:
            return
        for name, model in self._simulators.items():
            need = Need(resources=model.resources)
            if not any(need.suits(worker) for worker in workers):
                asked = ",".join(f"{resource}={amount:g}" for resource, amount in model.resources.items())
                raise CampaignError(
                    f'Model "{name}" needs resources that the workers do not have. '
                    f'Add worker_extra_args = ["--resources", "{asked}"] to the cluster\'s options.'
                )
