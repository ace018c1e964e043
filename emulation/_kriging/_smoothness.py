"""`kernel="auto"`: choose each output's smoothness by marginal likelihood."""

from collections.abc import Mapping

from ._kriging import Kriging

LADDER = ("matern-1.5", "matern-2.5", "matern-4.5", "squared-exponential")
_STEP_PENALTY = 1.0  # in log likelihood: too smooth a kernel hides what it has not seen, too rough only costs runs
_WHOLE_LADDER_BELOW = 100  # runs; later, a refit tries only the last choice and its neighbours


def kernels_to_try(runs: int, last: str | None) -> tuple[str, ...]:
    if runs < _WHOLE_LADDER_BELOW or last not in LADDER:
        return LADDER
    rung = LADDER.index(last)
    return LADDER[max(rung - 1, 0) : rung + 2]


def likeliest_kernel(fits: Mapping[str, Kriging]) -> str:
    def evidence(name: str) -> float:
        solution = fits[name].solution
        return (solution.log_likelihood if solution.S2 else 0.0) - _STEP_PENALTY * LADDER.index(name)

    return max(fits, key=evidence)
