"""What it takes to run a simulator."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Adapter(Protocol):
    """Runs one kind of simulator. It is pickled to the workers, so it holds settings and no connections.

    These members are optional:

    - `check(inputs, outputs)` raises DefinitionError if the adapter cannot serve these names.
    - `check_text(names)` does the same if it cannot pass on these inputs or constants, which are text.
    - `with_fields(dims)` gives the copy to use once it is known which variables are fields. Those are then passed with
      any coordinates, as DataArrays, and not as plain arrays.
    - `files()` lists the paths that a worker needs. A worker that cannot see them gets copies, and the attribute
      `home`, the folder that relative paths start from, is pointed at those.
    - `sources()` lists the paths that decide the results, and must not change under a driver. Default: `files()`.
    - `pinned()` gives the copy that one driver uses for all its runs.
    - `identity()` gives plain values that change when the results may. A Path among them stands for its contents.
      Default: the adapter's code, attributes and sources.
    - `reread(outputs, folder)` gives these outputs from the folder of an earlier run, as `run` would have.
    - `server()` names what answers its runs. Models with the same server get one run at a time between them, unless
      they set `parallel`. Where it cannot be reached, raise UnreachableError.
    - `rounding(inputs)` gives a picklable function from these inputs' values to those really sent, or None.
    """

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> Any:
        """Run once, in an empty folder of this run's own.

        Return a number, a sequence in the order of `outputs`, or a mapping. A mapping may also hold inputs,
        with the values really used. Raise to fail the run.
        """


# Leave the class above as it is, with its docstring and its line number. They are part of the digest of any subclass
# that has no `identity`, so a change would tell such a user's campaigns that their simulator had changed.
# The docstrings that users see are in `_adapter_docstrings.py`.
