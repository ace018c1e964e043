"""The distribution of a formula's output, if at some points it reads a mixture and not a normal."""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics import Array, Indices
from ._chain import FormulaChain
from ._spread import CloudSpread, Summary

# These do not depend on the normals of a chain, which differ between the two.
_FROM_MIXTURES = ("mean", "variance", "natural_mean", "natural_variance", "undefined", "near_pole")


@dataclass(frozen=True, slots=True, eq=False)
class MixedSpread(CloudSpread):
    """Its own `chain` takes what it reads as normal. At some `rows`, the chain `through_readers` takes its place."""

    rows: Indices
    through_readers: FormulaChain  # at those rows alone

    @classmethod
    def of(cls, usual: CloudSpread, rows: Indices, through_readers: CloudSpread) -> "MixedSpread":
        """Join two spreads, each of which is at all the points."""
        joined = {key: getattr(usual.summary, key).copy() for key in _FROM_MIXTURES}
        for key, values in joined.items():
            values[rows] = getattr(through_readers.summary, key)[rows]
        summary = usual.summary._replace(**joined)
        return cls(usual.name, usual.chain, summary, usual.formula, rows, through_readers.chain.at(rows))

    def chances(self, level: Array | float, error: Array | float) -> tuple[Array, Array]:
        """Return the chances (n,) that it is strictly above a natural level and below it, given that it is defined."""
        above, below = CloudSpread.chances(self, level, error)
        above[self.rows], below[self.rows] = self._at_rows.chances(level, error)
        return above, below

    def quantiles(self, probabilities: Array) -> Array:
        """Return quantiles (n, probabilities) in natural units, given that it is defined."""
        quantiles = CloudSpread.quantiles(self, probabilities)
        quantiles[self.rows] = self._at_rows.quantiles(probabilities)
        return quantiles

    def why_undefined(self, row: int) -> str:
        """Say why it is undefined at one point."""
        if row in self.rows:
            return self.through_readers.why_undefined(self.name, int(np.searchsorted(self.rows, row)))
        return self.chain.why_undefined(self.name, row)

    @property
    def _at_rows(self) -> CloudSpread:
        summary = Summary._make(each[self.rows] for each in self.summary)
        return CloudSpread(self.name, replace(self.through_readers, ends=[self.name]), summary, self.formula)
