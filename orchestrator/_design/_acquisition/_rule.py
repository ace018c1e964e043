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
    """An acquisition function of your own, together with what it can do.

    A rule decides which model a campaign runs next, and where. Any function that takes a `Situation` and returns a
    scoring function is a rule, and can be passed to `Campaign` as ``rule``. Wrap it in a `Rule` to declare more.
    Calling the `Rule` calls the function.

    The scoring function is called as ``score(values, known)``, for n candidate points at a time:

    - ``values`` maps the name of each input and each emulated variable to an array of shape (n,), in natural units.
      An emulated variable is at the emulator's prediction, plus a draw of any noise.
    - ``known`` maps each emulated variable's name to its `Propagated`, which has its mean and variance at each
      candidate.

    It returns a mapping from models' names to arrays of shape (n,), which hold the benefit of a run at each candidate.
    Benefits must be finite, and should not be negative. The campaign makes the run with the largest benefit for its
    price, which follows from the costs and the limits. A model that is left out of the mapping gets no run, unless it
    has ``cost=0``. A name that is not a model's is ignored, but a mapping that has only such names raises a
    `CampaignError`.

    Parameters
    ----------
    function
        The function that takes a `Situation` and returns the scoring function.
    batch
        A class or function that lets many runs be chosen from one set of candidates, when more than 16 are wanted or in
        progress. It is called as ``batch(situation, values, known)``, and returns an object with two methods.
        ``scores()`` returns what the scoring function would, given the runs chosen so far. ``choose(model, index)``
        tells it that this model will be run at this candidate. No run is chosen twice, but only the scores can keep the
        runs apart. By default, the candidates are scored afresh for every run.
    inputs_only
        Whether the scores depend only on the models' inputs in ``values``, and never on ``known``. If so, the last
        models are not predicted at the candidates, and the local search that refines the best candidates is faster. The
        default is False.
    ignores_costs
        Whether to compare the models' benefits as they are, without dividing by their costs. The default is False.

    Examples
    --------
    This rule runs wherever a model causes the most variance in the outputs.

    >>> from linkgasp import Campaign, Model, Rule, System
    >>> def largest_share(situation):
    ...     return lambda values, known: situation.by_model(known)
    >>> system = System({"x": (0, 1)}, [Model("cube", lambda x: x**3, outputs=["y"])])
    >>> campaign = Campaign(system, "runs/cube", rule=Rule(largest_share, ignores_costs=True))
    >>> campaign.run(budget=9, inline=True).runs("cube").origin.values[-3:].tolist()
    ['initial', 'adaptive', 'adaptive']
    """

    function: RuleFunction
    _: KW_ONLY
    batch: StartBatch | None = None
    inputs_only: bool = False
    ignores_costs: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise CampaignError(f"A Rule is made from a function that takes a Situation, not {self.function!r}.")
        if self.batch is not None and not callable(self.batch):
            raise CampaignError(
                f"A Rule's batch is called with (situation, values, known), so it must be a class or a function, "
                f"not {self.batch!r}."
            )

    def __call__(self, situation: Situation) -> Acquisition:
        return self.function(situation)


def as_rule(function: RuleFunction) -> Rule:
    """The rule itself, or a plain function as a rule that declares nothing."""
    return function if isinstance(function, Rule) else Rule(function)


def rule_named(name: str) -> RuleFunction:
    """Load the rule that is registered under this name, in the entry-point group "linkgasp.rules"."""
    if name == OWN_RULE:
        raise CampaignError(
            "This campaign chooses its runs by a custom rule, which is code and so is not stored. "
            "Pass it again in Python, as Campaign(system, directory, rule=your_rule)."
        )
    registered = {entry.name: entry for entry in entry_points(group="linkgasp.rules")}
    if name not in registered:
        raise CampaignError(f'There is no rule "{name}". {hint(name, sorted(registered))}')
    return registered[name].load()
