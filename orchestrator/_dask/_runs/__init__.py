"""The runs in the Dask executor's hands: what each needs, sending it, and finding it again if its task is lost."""

from ._demand import Demand
from ._dispatch import Dispatcher
from ._needs import Needs
from ._recovery import Recovery
from ._ticket import Ticket, Tickets

__all__ = ["Demand", "Dispatcher", "Needs", "Recovery", "Ticket", "Tickets"]
