"""Models served over HTTP by UM-Bridge."""

import copy
import importlib.util
import json
from collections.abc import Mapping, Sequence
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, RunInterruptedError, SimulatorError, UnreachableError

_TO_CONNECT = 3.05  # seconds; just over the time at which TCP first tries again
_FROM_A_GATEWAY = (502, 503, 504)  # a proxy or load balancer, whose server is away


class UMBridge:
    """The model `name` at `url`. Its input and output vectors, end to end, follow the Model's names in order."""

    def __init__(self, url: str, *, name: str = "forward", config: Mapping[str, Any] | None = None) -> None:
        if importlib.util.find_spec("requests") is None:
            raise DefinitionError('UM-Bridge models need the "umbridge" extra: pip install umbridge.')
        self.url, self.name, self.config = url.rstrip("/"), name, dict(config or {})
        self._fields: dict[str, Sequence[str]] = {}
        if not self.url.lower().startswith(("http://", "https://")):
            raise DefinitionError(f'A UM-Bridge address looks like "http://127.0.0.1:4242", and not "{url}".')

    def with_fields(self, dims: Mapping[str, Sequence[str]]) -> "UMBridge":
        adapter = copy.copy(self)
        adapter._fields = dict(dims)
        return adapter

    def check_text(self, names: Sequence[str]) -> None:
        raise DefinitionError(
            f'"{names[0]}" is text, and a UM-Bridge server takes only numbers. Give its choices as numbers.'
        )

    def identity(self) -> object:
        """A server may move, so its address is left out."""
        return [self.name, self.config]

    def server(self) -> str:
        return self.url

    def _ask(self, question: str, key: str, **more: Any) -> Any:
        """By the protocol itself, since umbridge's own client drops the status and the text of a reply."""
        import requests

        body = {"name": self.name, "config": self.config, **more}
        try:
            reply = requests.post(f"{self.url}/{question}", json=body, timeout=(_TO_CONNECT, None))
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
            raise ConnectionError(_cause(error)) from None
        try:
            answer = json.loads(reply.content)
        except ValueError:
            answer = None
        if reply.ok and isinstance(answer, dict) and key in answer:
            return answer[key]
        fault = answer.get("error") if isinstance(answer, dict) else None
        words = ": ".join(map(str, fault.values())) if isinstance(fault, dict) else " ".join(reply.text[:600].split())
        if reply.status_code in _FROM_A_GATEWAY:
            raise ConnectionError(f"HTTP {reply.status_code}: {words}")
        raise SimulatorError(f'"{self.name}" at {self.url} answered with HTTP {reply.status_code}: {words}')

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> Any:
        try:
            sizes = self._ask("InputSizes", "inputSizes")
        except ConnectionError as error:
            raise UnreachableError(f"No UM-Bridge server answers at {self.url} ({error}).") from None
        values = [x for name, v in inputs.items() for x in (_flat(v) if name in self._fields else [float(v)])]
        if sum(sizes) != len(values):
            raise SimulatorError(f'"{self.name}" at {self.url} takes {sum(sizes)} inputs, and is given {len(values)}.')
        given = iter(values)
        try:
            vectors = self._ask("Evaluate", "output", input=[list(islice(given, size)) for size in sizes])
        except ConnectionError as error:
            raise RunInterruptedError(f"The server at {self.url} was lost during the run ({error}).") from None
        flat = [value for vector in vectors for value in vector]
        return self._with_names(vectors, flat, outputs) if self._fields.keys() & outputs else flat

    def _with_names(self, vectors: list[list[float]], flat: list[float], outputs: Sequence[str]) -> dict[str, Any]:
        """Each field takes a vector of its own or, if it is the only one, all that the numbers leave."""
        fields = [name for name in outputs if name in self._fields]
        long = iter([len(flat) - len(outputs) + 1] if len(fields) == 1 else [])
        starts = dict(zip(accumulate(map(len, vectors), initial=0), map(len, vectors), strict=False))
        result: dict[str, Any] = {}
        at = 0
        for name in outputs:
            size = (next(long, None) or starts.get(at, 0)) if name in fields else 1
            if size < 1 or at + size > len(flat):
                break
            result[name], at = flat[at : at + size] if name in fields else flat[at], at + size
        if len(result) < len(outputs) or at < len(flat):
            raise SimulatorError(f"Vectors of sizes {list(map(len, vectors))} do not match {', '.join(outputs)}.")
        return result


def _cause(error: BaseException) -> str:
    """The system's own words, from under the layers that requests puts round them."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)


def _flat(field: Any) -> list[float]:
    return getattr(field, "values", field).ravel().tolist()
