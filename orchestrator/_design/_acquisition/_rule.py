"""A rule, and what it may declare that it can do. The design asks for those capabilities, and never for its name."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from importlib.metadata import entry_points
from typing import Protocol

from emulation import Propagated
from simulators import hint

from ..._errors import CampaignError
from ..._fitting import Array, Columns
from ._situation import Situation

Known = Mapping[str, Propagated]
Scores = Mapping[str, Array]  # by use, with a benefit for each candidate
Acquisition = Callable[[Columns, Known], Scores]
RuleFunction = Callable[[Situation], Acquisition]

# The setting `rule` of a campaign whose rule was passed as an object, which the journal cannot hold.
OWN_RULE = "custom"


class Batch(Protocol):
    """The scores of a fixed set of candidates, as the runs of one batch are chosen among them."""

    def scores(self) -> Scores:
        """Return the benefit of each model's run at each candidate, given the runs that have been chosen so far."""

    def choose(self, model: str, index: int, /) -> None:
        """Take note that this model will be run at the candidate with this index."""


StartBatch = Callable[[Situation, Columns, Known], Batch]


@dataclass(frozen=True)
class Rule:
    """A rule for choosing runs, together with what it can do.

    Any function from a `Situation` to an acquisition function is a rule. The acquisition function is called as
    ``score(values, known)``, and returns a mapping from models' names to the benefit of a run at each candidate.
    `values` has a column for each input, and for each emulated variable at its mean with a draw of any noise. `known`
    is `emulator.propagate` at the candidates. A model that is left out of the mapping gets no run.

    Wrap such a function in a `Rule` to declare more. Calling the `Rule` calls the function.

    Parameters
    ----------
    function
        The function from a `Situation` to an acquisition function.
    batch
        Lets one scoring pass give many runs, when more than 16 are wanted or in flight. It is called as
        ``batch(situation, values, known)``, and returns an object with two methods. ``scores()`` returns what the
        acquisition function would, given the runs that have been chosen so far. ``choose(model, index)`` tells it of
        the next choice. No run is chosen twice, but only the scores can keep a batch's runs apart.
    inputs_only
        Promises that the scores rest only on the models' inputs in `values`, and not on `known`. The last models are
        then not predicted at the candidates, and polishing follows closed-form gradients of the models' inputs.
    ignores_costs
        Compares the models' benefits as they are, and not for each unit of their costs.
    """

    function: RuleFunction
    _: KW_ONLY
    batch: StartBatch | None = None
    inputs_only: bool = False
    ignores_costs: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise CampaignError(f"A Rule is made from a function of a Situation, not {self.function!r}.")
        if self.batch is not None and not callable(self.batch):
            raise CampaignError(
                f"A Rule's batch is called with (situation, values, known), so cannot be {self.batch!r}."
            )

    def __call__(self, situation: Situation) -> Acquisition:
        return self.function(situation)


def as_rule(function: RuleFunction) -> Rule:
    """The rule itself, or a plain function as a rule that declares nothing."""
    return function if isinstance(function, Rule) else Rule(function)


def rule_named(name: str) -> RuleFunction:
    """Load the rule that is registered under this name, in the entry-point group "linkgasp.rules"."""
    if name == OWN_RULE:
        raise CampaignError("This campaign began with a rule of the user's own. Pass it again as rule=.")
    registered = {entry.name: entry for entry in entry_points(group="linkgasp.rules")}
    if name not in registered:
        raise CampaignError(f'There is no rule "{name}". {hint(name, sorted(registered))}')
    return registered[name].load()
