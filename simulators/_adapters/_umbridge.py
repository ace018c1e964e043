"""Models served over HTTP by UM-Bridge."""

import importlib.util
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, SimulatorError


class UMBridge:
    """The model `name` at `url`. Its input and output vectors, end to end, follow the Model's names in order."""

    def __init__(self, url: str, *, name: str = "forward", config: Mapping[str, Any] | None = None) -> None:
        if importlib.util.find_spec("umbridge") is None:
            raise DefinitionError('UM-Bridge models need the "umbridge" extra: pip install umbridge.')
        self.url, self.name, self.config = url.rstrip("/"), name, dict(config or {})

    def check_text(self, names: Sequence[str]) -> None:
        raise DefinitionError(
            f'"{names[0]}" is text, and a UM-Bridge server takes only numbers. Give its choices as numbers.'
        )

    def identity(self) -> object:
        """A server may move, so its address is left out."""
        return [self.name, self.config]

    def run(self, inputs: Mapping[str, float], outputs: Sequence[str], folder: Path) -> list[float]:
        import umbridge

        try:
            model = umbridge.HTTPModel(self.url, self.name)
        except OSError as error:
            raise SimulatorError(f"No UM-Bridge server answers at {self.url}: {error}") from None
        sizes = model.get_input_sizes(self.config)
        if sum(sizes) != len(inputs):
            raise SimulatorError(f'"{self.name}" at {self.url} takes {sum(sizes)} inputs, and is given {len(inputs)}.')
        values = map(float, inputs.values())
        return [
            value for vector in model([list(islice(values, size)) for size in sizes], self.config) for value in vector
        ]
