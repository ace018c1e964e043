"""Finding the regimes of an output that jumps, from its runs alone.

_values    how likely the values of one group of runs are, under a GP of their own
_shapes    how likely it is that a group has just these runs, under a GP classifier
_splits    first guesses at how a group divides in two
_search    the grouping that makes the sum of those two log likelihoods highest
_labels    from all the runs to the regime of each
"""

from ._labels import regimes_of

__all__ = ["regimes_of"]
