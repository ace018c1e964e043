"""Recognising a simulator in the digests that releases up to 0.2 recorded, which were of the first edition."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from simulators import Model, SimulatorError, System
from simulators._support import Digest, first_edition_digests, has_libraries_elsewhere

from .._errors import log
from .._record import Run, State
from .._running import RunFolder


def digests_to_record(system: System, digests: Mapping[str, str], state: State) -> dict[str, str]:
    """Return a driver's digests, each of which also answers to the older ones of the same simulator.

    Older digests say nothing of the order of a program's outputs, so this also warns if that has changed.
    """
    for name in digests:
        _warn_if_read_in_another_order(system.simulators[name], state)
    return {
        name: with_older_digests(
            digest, system.simulators[name], state.simulators.get(name), state.good[name], state.arrays.campaign
        )
        for name, digest in digests.items()
    }


def _warn_if_read_in_another_order(simulator: Model, state: State) -> None:
    """Warn if an older run's files give other values now that the model lists its outputs in another order."""
    if simulator.outputs == state.system.simulators[simulator.name].outputs:
        return
    older = [run for run in state.good[simulator.name] if run.simulator and Digest.read(run.simulator).is_first_edition]
    for run in older[-1:]:
        for attempt in _attempts_at([run.id], state.arrays.campaign):
            with contextlib.suppress(SimulatorError, OSError):  # it left no files, or they have been cleaned away
                found = simulator.reread(simulator.outputs, attempt)
                if any(isinstance(value, float) and found[name] != value for name, value in run.outputs.items()):
                    log.warning(
                        'Model "%s" lists its outputs in a new order, and its program gives them by position. The '
                        "earlier runs have them mixed up: restore the order, or amend with --rename to swap them.",
                        simulator.name,
                    )


def _attempts_at(runs: Sequence[int], campaign: Path) -> list[Path]:
    """Return the working folder of each of these runs that still has one."""
    folders = RunFolder.all_in(campaign) if runs else []
    return list(filter(None, (folder.last_attempt() for folder in folders if folder.number in runs)))


def with_older_digests(digest: str, simulator: Model, latest: str | None, runs: Sequence[Run], campaign: Path) -> str:
    """Add to a simulator's digest those that the first edition gave it. `latest` is the last one on record."""
    assert simulator.adapter is not None
    present = Digest.read(digest)
    last = Digest.read(latest or "")
    if last.code == present.code:  # what was recognised once stays so, whatever has become of the litter since
        present = present.formerly(last.former)

    run_by_digest = {Digest.read(text): id for text, id in {run.simulator: run.id for run in runs}.items() if text}
    unknown = [
        id
        for old, id in run_by_digest.items()
        if old.is_first_edition and old.code != present.code and old not in present.former
    ]
    # The first edition reads through libraries outside this Python's own folders, which can take a minute. Where it
    # is quick it is made in any case, for the sake of runs that may be imported from an older campaign.
    if not unknown and has_libraries_elsewhere():
        return str(present)

    older = first_edition_digests(simulator.adapter, _attempts_at(unknown, campaign))
    if older is None and unknown and latest and last.is_first_edition:
        log.info(
            'Model "%s" was recorded by an earlier linkgasp, in a way that cannot show whether its code has '
            "changed. It is taken for the same simulator.",
            simulator.name,
        )
        older = [latest]
    return str(present.formerly(old for old in map(Digest.read, older or ()) if old.code != present.code))
