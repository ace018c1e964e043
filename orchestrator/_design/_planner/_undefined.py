"""Tell the user, once for each formula, that it is undefined somewhere."""

from collections.abc import Mapping

from ..._errors import log


class UndefinedFormulas:
    """Remembers the formulas that have been warned of."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def warn(self, found: Mapping[str, str]) -> None:
        """Warn of any of these formulas that is new. Each comes with a sentence on where it is undefined."""
        for formula, where in found.items():
            if formula not in self._told:
                self._told.add(formula)
                log.warning(
                    'The formula "%s" is undefined at some inputs. %s No model after it is run at such inputs, and the '
                    "estimated error leaves them out. Guard the formula with max or where, or add a constraint.",
                    formula,
                    where,
                )
