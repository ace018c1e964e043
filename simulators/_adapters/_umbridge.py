"""Models served over HTTP by UM-Bridge.

A *field* is a variable that is an array, such as a series or a map.
"""

import contextlib
import copy
import importlib.util
import json
import math
import os
import uuid
from collections.abc import Mapping, Sequence
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, RunInterruptedError, SimulatorError, UnreachableError
from .._tables import spelt_number
from ._edition import first_edition
from ._order import ByPosition, in_key_order

# This is just over the time at which TCP first tries again. The answer itself may take as long as it likes.
_SECONDS_TO_CONNECT = 3.05

# A proxy or a load balancer answers with one of these when its server is away.
_GATEWAY_STATUSES = (502, 503, 504)

# The characters of an unexpected reply that a message quotes.
_MOST_QUOTED = 600


class _WrongSizesError(SimulatorError):
    """The inputs do not fit the vectors that the server takes."""


class _RememberedSizes:
    """The sizes of a server's input vectors, once it has given them.

    A load balancer submits a batch job for each question. Each run is a new process, so they are kept in a file too.
    """

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._sizes: list[int] | None = None

    def get(self) -> list[int] | None:
        if self._sizes is None and self._file:
            with contextlib.suppress(OSError, ValueError):  # no run has asked yet
                self._sizes = json.loads(self._file.read_bytes())
        return self._sizes

    def set(self, sizes: list[int] | None) -> None:
        self._sizes = sizes
        if self._file:
            draft = self._file.with_name(f"{self._file.name}.{uuid.uuid4().hex}")
            with contextlib.suppress(OSError):  # the next run then asks again
                draft.write_text(json.dumps(sizes))
                os.replace(draft, self._file)


class UMBridge:
    """Call a model on a UM-Bridge server as a model's simulator.

    UM-Bridge is an HTTP protocol in which a model takes vectors of numbers and returns vectors of numbers. linkgasp
    fills the server's input vectors, end to end, with the model's inputs and then its constants and seed, in the order
    in which you list them. It reads the model's outputs from the output vectors in the same way. This class needs the
    ``umbridge`` extra.

    Parameters
    ----------
    url
        The server's address, such as ``"http://127.0.0.1:4242"``.
    name
        The name of the model on that server. The default is ``"forward"``.
    config
        Options that are sent to the server with every request, by name. The server's model decides what they mean. By
        default there are none.

    Raises
    ------
    DefinitionError
        If the ``umbridge`` extra is not installed, or if the address does not start with ``http://`` or ``https://``.

    Notes
    -----
    The methods are those of the ``Adapter`` protocol, and linkgasp calls them.

    Examples
    --------
    The server is not contacted until the first run.

    >>> from linkgasp import Model, UMBridge
    >>> server = UMBridge("http://127.0.0.1:4242", config={"level": 2})
    >>> Model("beam", server, inputs=["load", "length"], outputs=["deflection"])
    <Model beam: load, length -> deflection>
    """

    def __init__(self, url: str, *, name: str = "forward", config: Mapping[str, Any] | None = None) -> None:
        if importlib.util.find_spec("requests") is None:
            raise DefinitionError('UM-Bridge models need the "umbridge" extra: pip install umbridge.')
        self.url = url.rstrip("/")
        self.name = name
        self.config = dict(config or {})
        self._fields: dict[str, Sequence[str]] = {}
        self._sizes = _RememberedSizes()
        if not self.url.lower().startswith(("http://", "https://")):
            raise DefinitionError(f'A UM-Bridge address looks like "http://127.0.0.1:4242", and not "{url}".')

    def with_fields(self, dims: Mapping[str, Sequence[str]]) -> "UMBridge":
        """Make a copy that knows which of the model's variables are fields (series or maps).

        Parameters
        ----------
        dims
            The names of each field's dimensions, by the field's name.

        Returns
        -------
        UMBridge
            An adapter that sends and receives each of these variables as consecutive values within the vectors.
        """
        adapter = copy.copy(self)
        adapter._fields = dict(dims)
        return adapter

    def with_classes(self, choices: Mapping[str, Sequence[Any]]) -> "UMBridge":
        """Refuse classes of text, because a UM-Bridge server gives only numbers.

        Parameters
        ----------
        choices
            The values of each output that is a class, by its name.

        Returns
        -------
        UMBridge
            This adapter. The server gives a boolean as 0 or 1.

        Raises
        ------
        DefinitionError
            If a class has text that does not spell a number.
        """
        for name, values in choices.items():
            if any(math.isnan(spelt_number(value)) for value in values):
                raise DefinitionError(
                    f'The classes of "{name}" are text, and a UM-Bridge server gives only numbers. '
                    "List the server's codes as its choices, such as [0, 1, 2]."
                )
        return self

    def check_text(self, names: Sequence[str]) -> None:
        """Refuse inputs and constants that are text, because a UM-Bridge server takes only numbers.

        Parameters
        ----------
        names
            The inputs and constants whose values are text.

        Raises
        ------
        DefinitionError
            Always.
        """
        raise DefinitionError(
            f'"{names[0]}" is text, and a UM-Bridge server takes only numbers. Give its choices as numbers.'
        )

    def identity(self) -> object:
        """Give the values from which linkgasp makes the digest that tells whether the simulator has changed.

        Returns
        -------
        object
            The ``name`` and the ``config``. The address is left out, so that a server can move.
        """
        return [self.name, self.config if first_edition() else in_key_order(self.config)]

    def keep_notes_in(self, file: Path) -> None:
        """Remember the sizes of the server's input vectors in a file, so that each run need not ask for them again.

        Parameters
        ----------
        file
            A path that all the model's runs share until the campaign stops.
        """
        self._sizes = _RememberedSizes(file)

    def server(self) -> str:
        """Name the server, so that a campaign can make the models that share it take turns.

        Returns
        -------
        str
            The server's address.
        """
        return self.url

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> list[float] | dict[str, object]:
        """Have the server evaluate the model once.

        Parameters
        ----------
        inputs
            The value of each input, constant and seed, by name, in the order in which the server takes them.
        outputs
            The names of the outputs, in the order in which the server returns them.
        folder
            The run's folder, which is not used.

        Returns
        -------
        list or dict
            The outputs' values in order, or by name if any output is a field.

        Raises
        ------
        UnreachableError
            If the server does not answer.
        RunInterruptedError
            If the connection is lost during the run.
        SimulatorError
            If the server reports an error, or if its vectors do not fit the model's variables.
        """
        sizes = self._sizes.get()
        vectors = self._evaluate_as_before(inputs, sizes) if sizes else self._evaluate_afresh(inputs)
        if self._fields.keys() & outputs:
            return self._by_name(vectors, outputs)
        return [value for vector in vectors for value in vector]

    def _evaluate_afresh(self, inputs: Mapping[str, Any]) -> list[list[float]]:
        """Ask for the sizes of the input vectors, which also shows that the server is there, and then evaluate."""
        try:
            sizes = self._ask("InputSizes", key="inputSizes")
        except ConnectionError as error:
            raise self._unreachable(error) from None
        input_vectors = self._input_vectors(inputs, sizes)
        self._sizes.set(sizes)
        try:
            return self._ask("Evaluate", key="output", input=input_vectors)
        except ConnectionError as error:
            self._sizes.set(None)
            raise RunInterruptedError(f"The server at {self.url} was lost during the run ({error}).") from None

    def _evaluate_as_before(self, inputs: Mapping[str, Any], sizes: list[int]) -> list[list[float]]:
        """Evaluate with the sizes that are remembered. They are forgotten if the server goes, or now wants others."""
        try:
            return self._ask("Evaluate", key="output", input=self._input_vectors(inputs, sizes))
        except ConnectionError as error:
            # It may have been away all along. The next attempt asks first, and so can tell if these inputs crash it.
            self._sizes.set(None)
            raise self._unreachable(error) from None
        except _WrongSizesError:
            return self._evaluate_afresh(inputs)

    def _unreachable(self, error: ConnectionError) -> UnreachableError:
        return UnreachableError(
            f"No UM-Bridge server answers at {self.url} ({error}). Check that it is running, and that the workers "
            "can reach that address."
        )

    def _ask(self, request: str, *, key: str, **arguments: object) -> Any:
        """The JSON value under `key` in the server's reply. It is a ConnectionError if the server is away.

        This speaks the protocol itself, since umbridge's own client drops the status and the text of a reply.
        """
        import requests

        body: dict[str, Any] = {"name": self.name, "config": self.config, **arguments}
        try:
            reply = requests.post(f"{self.url}/{request}", json=body, timeout=(_SECONDS_TO_CONNECT, None))
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
            raise ConnectionError(_root_cause(error)) from None
        answer = _json_object(reply.content)
        if reply.ok and key in answer:
            return answer[key]
        fault = answer.get("error")
        if isinstance(fault, dict):
            words = ": ".join(map(str, fault.values()))
        else:
            words = " ".join(reply.text[:_MOST_QUOTED].split())
        if reply.status_code in _GATEWAY_STATUSES:
            raise ConnectionError(f"HTTP {reply.status_code}: {words}")
        is_about_sizes = isinstance(fault, dict) and fault.get("type") == "InvalidInput"
        error_class = _WrongSizesError if is_about_sizes else SimulatorError
        raise error_class(f'"{self.name}" at {self.url} answered with HTTP {reply.status_code}: {words}')

    def _input_vectors(self, inputs: Mapping[str, Any], sizes: Sequence[int]) -> list[list[float]]:
        """The inputs end to end, with each field flattened, and cut into vectors of the server's sizes."""
        values = []
        for name, value in inputs.items():
            if name in self._fields:
                values += getattr(value, "values", value).ravel().tolist()
            else:
                values.append(float(value))
        if sum(sizes) != len(values):
            raise _WrongSizesError(
                f'"{self.name}" at {self.url} takes {sum(sizes)} inputs, and is given {len(values)}. '
                "The model's inputs, constants and seed must together fill the server's input vectors."
            )
        remaining = iter(values)
        return [list(islice(remaining, size)) for size in sizes]

    def _by_name(self, vectors: list[list[float]], outputs: Sequence[str]) -> dict[str, object]:
        """Share out the values. Each field takes a vector or, if it is the only field, all that the numbers leave."""
        values = [value for vector in vectors for value in vector]
        sizes = [len(vector) for vector in vectors]
        size_of_vector_at = dict(zip(accumulate(sizes, initial=0), sizes, strict=False))
        fields = [name for name in outputs if name in self._fields]
        size_of_only_field = len(values) - (len(outputs) - 1) if len(fields) == 1 else 0
        result = ByPosition()
        start = 0
        for name in outputs:
            size = (size_of_only_field or size_of_vector_at.get(start, 0)) if name in fields else 1
            if size < 1 or start + size > len(values):
                break
            result[name] = values[start : start + size] if name in fields else values[start]
            start += size
        if len(result) < len(outputs) or start < len(values):
            raise SimulatorError(
                f"The server returned vectors of sizes {sizes}, which do not match the outputs {', '.join(outputs)}. "
                "List the outputs in the server's order, with one vector for each field."
            )
        return result


def _json_object(content: bytes) -> dict[str, object]:
    """The JSON object in a reply, or an empty one if it holds anything else."""
    try:
        answer = json.loads(content)
    except ValueError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _root_cause(error: BaseException) -> str:
    """The operating system's own words, from under the layers that requests puts round them."""
    inner = error.__cause__ or error.__context__
    if inner:
        return _root_cause(inner)
    return getattr(error, "strerror", None) or str(error)
