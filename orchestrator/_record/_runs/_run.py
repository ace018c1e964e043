"""One run, as the campaign sees it after all the events so far.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. Runs that it
makes untrue are set aside.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

from simulators import System

from ..._errors import printable
from ..._stored import Abandoned, Ending, Failed, Inputs, Outputs, Scalar, Succeeded
from .._events import ImportedRun, Proposed

# The two statuses that a run can have beside "pending" and those of the endings.
EXCLUDED = "excluded"
SET_ASIDE = "set aside"

# The reason that is recorded for excluding a run whose place an import has taken.
MENDED = "A mended table replaced it."


@dataclass(frozen=True, slots=True)
class Proposal:
    """A run that a campaign wants you to make, as returned by ``Campaign.ask``.

    Run the model at the inputs, and give the proposal and its result to ``Campaign.tell``.

    Parameters
    ----------
    id
        The run's number in the campaign. ``Campaign.tell`` also accepts this number in place of the proposal.
    model
        The name of the model to run.
    inputs
        The value of each of the model's inputs, by name. A field (a series or a map) is a NumPy array. If the model
        takes a seed, the seed is included under its name.
    """

    id: int
    model: str
    inputs: Inputs


@dataclass(frozen=True, slots=True)
class Aside:
    """Why a run no longer holds for its simulator. Unless that is `final`, a later amendment may bring it back."""

    reason: str
    since: int  # the number of runs that the campaign had when this one was set aside
    final: bool = False


@dataclass(frozen=True, slots=True)
class Pooled:
    """Marks a run of a `same_as` model that the shared simulator did not make, and that goes back if the two part."""

    digest: str | None  # of the code that made it


@dataclass(frozen=True, slots=True)
class Run:
    """A run as it was proposed or imported, and how it ended, under the names that the system has now.

    Fields without a comment are copied from the run's `Proposed` event, or from its ending.
    """

    id: int  # its position among the campaign's runs
    model: str  # the name of its simulator
    inputs: Inputs
    origin: Literal["initial", "adaptive", "imported"]
    ended_as: str = "pending"  # the status of its ending, once it has one
    outputs: Outputs = field(default_factory=dict)
    reason: str = ""
    started: float | None = None
    seconds: float | None = None
    row: int | str | None = None  # of the initial design or of a table. The runs of one row are a run of the system.
    use: str | None = None
    point: Inputs | None = None
    expected: dict[str, tuple[float, float]] | None = None
    scales: dict[str, str] | None = None
    asked: bool = False
    free: bool = False  # whether its simulator's cost was 0 when it was proposed
    simulator: str | None = None  # the digest of the code that made it
    excused: bool = False  # whether it failed while its simulator failed everywhere, so its inputs are not to blame
    guessed: bool = False  # whether it was sent a field's guess, which may be nothing like the fields of real runs
    seed: Inputs = field(default_factory=dict)  # its seed, if any, under the name that its simulator knows it by
    revision: int = 1  # of its simulator

    # What else the run was made with: constants, grids, and inputs that its simulator no longer has.
    fixed: Inputs = field(default_factory=dict)
    # For each of those, the value that the run was last judged to hold for, or None if the simulator had none then.
    holds: dict[str, Scalar | None] = field(default_factory=dict)
    assumed: frozenset[str] = frozenset()  # the inputs whose values an amendment supplied after the run was made
    spare: Outputs = field(default_factory=dict)  # outputs that its simulator no longer has
    excluded: str | None = None  # the user's reason for excluding it
    aside: Aside | None = None  # why an amendment set it aside
    carried: int | None = None  # the campaign's number of runs when an amendment parted it from the initial design

    pooled: Pooled | None = None
    context: Inputs | None = None  # as in `ImportedRun`

    retried: bool = False  # whether it failed, and the user has asked for it to be made again
    remade_as: int | None = None  # the run that was then proposed in its place
    retry_of: int | None = None

    @classmethod
    def proposed(cls, event: Proposed, system: System, *, free: bool = False) -> "Run":
        """Return the pending run that an event proposes."""
        seed_name = None if event.seed is None else system.simulators[event.model].seed
        return cls(
            event.id,
            event.model,
            event.inputs,
            event.origin,
            row=event.row,
            use=event.use,
            point=event.point,
            expected=event.expected,
            scales=event.scales,
            asked=event.asked,
            free=free,
            retry_of=event.retry_of,
            seed={seed_name: event.seed} if seed_name else {},
        )

    @classmethod
    def imported(cls, run: ImportedRun, system: System) -> "Run":
        """Return a run of an import, before it is given its ending."""
        simulator = system.simulators.get(run.model)
        seed = {simulator.seed: run.seed} if simulator and simulator.seed and run.seed is not None else {}
        digest = run.ending.simulator if isinstance(run.ending, Succeeded) else None
        return cls(
            run.id,
            run.model,
            run.inputs,
            "imported",
            row=run.row,
            use=run.use,
            seed=seed,
            excused=run.excused,
            guessed=run.guessed,
            pooled=Pooled(digest) if run.use else None,
            context=run.context,
        )

    @property
    def place(self) -> str:
        """The use that it was chosen for, to which its `row` and its `point` belong."""
        return self.use or self.model

    @property
    def made_with(self) -> Inputs:
        """Its constants and grids: those that it was last judged to hold for, or else those that it was given."""
        return self.fixed | {name: value for name, value in self.holds.items() if value is not None}

    @property
    def status(self) -> str:
        """The status that users see: "set aside", or else "excluded", or else how the run ended."""
        if self.aside:
            return SET_ASIDE
        if self.excluded is not None:
            return EXCLUDED
        return self.ended_as

    @property
    def counts(self) -> bool:
        """Whether the run is neither excluded nor set aside."""
        return not self.aside and self.excluded is None

    @property
    def charged(self) -> bool:
        """Whether the run has been spent from the budget."""
        return self.made and not self.free

    @property
    def in_free_batch(self) -> bool:
        """Whether the run was recorded with the rest of a batch, so that it may have to wait for a slot."""
        return self.free and self.origin == "adaptive" and not self.asked

    @property
    def made(self) -> bool:
        """Whether the campaign has made the run, or is making it. A retry takes the place of its failure."""
        if self.origin == "imported":
            return False
        if self.ended_as == "failed":
            return self.remade_as is None
        return self.ended_as == "ok" or self.status == "pending"

    @property
    def has_failed(self) -> bool:
        """Whether the run counts, and has failed or been abandoned."""
        return self.status in ("failed", "abandoned")

    @property
    def awaits_retry(self) -> bool:
        """Whether the run is to be made again, and that has not been proposed yet."""
        return self.retried and self.remade_as is None and self.has_failed

    @property
    def stands(self) -> bool:
        """Whether the run's inputs count as tried, so that the design does not go back to them."""
        return self.counts and self.ended_as != "withdrawn" and not self.excused

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.id, self.model, self.inputs | self.seed)

    def can_end_as(self, status: str) -> bool:
        """Return whether the run can still be given an ending with this status.

        A run that is made elsewhere may turn up with a result after it was reported as failed, or was excluded.
        """
        if self.status == "pending":
            return True
        return self.asked and self.status in ("failed", EXCLUDED) and status == "ok"

    def ended(self, ending: Ending) -> "Run":
        """Return the run with this ending. If it was excluded, it no longer is."""
        reason = printable(ending.reason) if isinstance(ending, Failed | Abandoned) else ""
        run = replace(self, ended_as=ending.status, reason=reason, excluded=None)
        if isinstance(ending, Succeeded):
            run = replace(run, outputs=ending.outputs, inputs=ending.inputs or run.inputs)
            run = replace(run, simulator=None if self.pooled else ending.simulator)
            if self.ended_as == "failed":  # its result has turned up after all
                run = replace(run, excused=False, retried=False)
        if isinstance(ending, Succeeded | Failed) and ending.seconds is not None:
            run = replace(run, started=ending.started, seconds=ending.seconds)
        return run
