"""The list of the kinds of latent output, and finding one by its declaration or by its stored name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import EmulationError
from ..._variables import Encoding
from ._angles import Angles
from ._bounds import Bounds
from ._classes import Classes
from ._counts import Counts
from ._jumps import Jumps
from ._kind import LatentKind, Runs
from ._latents import Latent
from ._output import LatentOutput
from ._regimes import Regimes

# An output is of the first kind that its encoding declares, so a narrower kind goes before a wider one.
KINDS: list[type[LatentKind]] = [Classes, Angles, Counts, Regimes, Jumps, Bounds]


def kind_declared(output: str, encoding: Encoding) -> type[LatentKind] | None:
    """Return an output's kind, or None for a smooth number or field. Refuse a declaration that cannot work."""
    for kind in KINDS:
        if kind.declared_by(encoding):
            kind.check(output, encoding)
            return kind
    return None


def restored_output(
    runs: Runs, names: Sequence[str], encoding: Encoding, parameters: Mapping[str, Any]
) -> LatentOutput:
    """Rebuild an output from its runs and what its `parameters` gave. Its node gives it any label."""
    by_name = {kind.name: kind for kind in KINDS}
    if parameters["kind"] not in by_name:
        raise EmulationError(f"This linkgasp cannot read an output of the kind {parameters['kind']!r}. Upgrade it.")
    kind = by_name[parameters["kind"]](encoding, **parameters["chosen"])
    if kind.infers_labels:
        digits = parameters["labels"]
        if len(digits) != len(runs.y):
            raise EmulationError(f"A stored fit has regimes for {len(digits)} runs, not {len(runs.y)}. Fit it again.")
        runs = runs._replace(labels=np.array([float(digit) for digit in digits]))
    latents = {
        key: Latent.restored(runs.x, evidence, names, parameters["latents"][key])
        for key, evidence in kind.evidence(runs).items()
    }
    return LatentOutput(kind, runs, latents)
