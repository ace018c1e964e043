"""Many runs from one scoring pass, chosen greedily under a rule that takes batches.

A use is a simulator's place in the graph.
"""

import numpy as np

from ..._fitting import Array
from ._rule import StartBatch
from ._scorer import Scorer


class BatchSelection:
    """The choices made so far among one set of candidates, and each use's best next one."""

    def __init__(self, scorer: Scorer, start_batch: StartBatch, unit: Array) -> None:
        values, known = scorer.values(unit)
        self._scorer = scorer
        self._batch = start_batch(scorer.situation, values, known)
        # From each candidate to each use's runs. Those that are chosen here come to count too.
        self._distances = scorer.distances(unit, values, known)
        # The candidates as each use's inputs, in the terms of those distances.
        self._placed = {use: scorer.tried[use].scaled_columns(values) for use in self._distances}
        self._prospects = scorer.prospects(values)
        self._benefits = self._present_benefits()

    def _present_benefits(self) -> dict[str, Array]:
        """The benefits after the choices so far. A boundary is weighed against the best run that is left."""
        scores = self._batch.scores()
        allowed = [scores[use][distance > -np.inf] for use, distance in self._distances.items() if use in scores]
        best_score = max((float(each.max(initial=0.0)) for each in allowed), default=0.0)
        return self._scorer.benefits_from(self._prospects.weighed(scores, best_score), self._distances)

    def best_benefits(self) -> dict[str, float]:
        """The benefit of each use's best candidate, for the uses that have one left."""
        best = {use: float(benefits.max()) for use, benefits in self._benefits.items()}
        return {use: benefit for use, benefit in best.items() if benefit > -np.inf}

    def choose(self, use: str) -> int:
        """Take this use's best candidate, and return its index."""
        index = int(self._benefits[use].argmax())
        tried = self._scorer.tried
        for other, x in self._placed.items():
            if tried[other].simulator != tried[use].simulator:  # the run serves every use of its simulator
                continue
            apart = np.linalg.norm(x - self._placed[use][index], axis=1)
            is_repeat = apart < tried[other].repeat_distance
            self._distances[other] = np.where(is_repeat, -np.inf, np.fmin(self._distances[other], apart))
        self._batch.choose(use, index)
        self._prospects.choose(use, index)
        self._benefits = self._present_benefits()
        return index
