"""Recognising a simulator in the digests that releases up to 0.2 recorded, which were of the first edition."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from simulators import Model, System
from simulators._support import Digest, first_edition_digests, has_libraries_elsewhere

from .._errors import log
from .._record import Run, State
from .._running import RunFolder


def digests_to_record(system: System, digests: Mapping[str, str], state: State) -> dict[str, str]:
    """Return a driver's digests, each of which also answers to the older ones of the same simulator."""
    return {
        name: with_older_digests(
            digest, system.simulators[name], state.simulators.get(name), state.good[name], state.arrays.campaign
        )
        for name, digest in digests.items()
    }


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

    attempts = (
        [folder.last_attempt() for folder in RunFolder.all_in(campaign) if folder.number in unknown] if unknown else []
    )
    older = first_edition_digests(simulator.adapter, filter(None, attempts))
    if older is None and unknown and latest and last.is_first_edition:
        log.info(
            'The older digest of model "%s" followed linkgasp\'s own code, so it is taken for the same simulator.',
            simulator.name,
        )
        older = [latest]
    return str(present.formerly(old for old in map(Digest.read, older or ()) if old.code != present.code))
