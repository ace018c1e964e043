"""The values that a function gets in place of numbers and fields. They pass for NumPy's, and record each operation.

A NumPy function is recorded as an operation of the formula if it is one, or else through its rewrite. Any other is run
by NumPy itself on arrays that hold a stand-in for each cell.
"""

import numbers
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import _operations as operations
from ._recording import Recording
from ._refusals import USE_NUMPY, UntraceableError
from ._rewrites import REWRITES, with_ddof, without_undefined
from ._terms import Kind, Term
from ._vocabulary import CELLWISE, METHODS, NAN_REDUCTIONS, ON_TRUTHS, REDUCTIONS, REDUCTIONS_OF_UFUNCS

_FLOATS = (float, np.float64)

# True + True is 2 in Python, and True in NumPy.
_ADDING = ("__add__", "__radd__", "__iadd__")
_NUMERIC_IN_PYTHON = (*_ADDING, "__mul__", "__rmul__", "__imul__", "__abs__", "__pos__")


class StandIn(NDArrayOperatorsMixin):
    """What numbers and arrays have in common."""

    def __init__(self, recording: Recording, term: Term) -> None:
        self.recording = recording
        self.term = term

    def __repr__(self) -> str:
        return f"<a value that depends on {', '.join(sorted(self.term.reads)) or 'no input'}>"

    def __format__(self, spec: str) -> str:
        return repr(self)  # so that a function may print or log its values

    def __deepcopy__(self, memo: object) -> "StandIn":
        return +self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        result = self._guarded(_ufunc, ufunc, method, inputs, options)
        if out is None or isinstance(out[0], Number):  # `x += 1` makes a new number, and changes an array
            return result
        if not isinstance(out[0], Array):
            self._refuse("writes {} into an array of numbers", "Write a = a + b in place of a += b")
        out[0].term = result.term
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Sequence[Any], options: Any) -> Any:
        return self._guarded(_function, function, arguments, options)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Do something, and note any refusal before the user's function can catch it."""
        try:
            return _as_numpy(action(self.recording, *arguments))
        except UntraceableError as refusal:
            self.recording.refuse(refusal)

    def _refuse(self, cause: str, advice: str) -> NoReturn:
        """Refuse something that needs the real value, which `cause` refers to as {}."""
        names = ", ".join(f'"{name}"' for name in sorted(self.term.reads)) or "its inputs"
        self.recording.refuse(UntraceableError(cause.format(f"a value from {names}"), advice, self.term.reads))

    def __bool__(self) -> bool:
        self._refuse("branches on {}", "Write np.where(condition, a, b) for a branch, with & and | for and and or")

    def __float__(self) -> float:
        self._refuse("turns {} into a plain number", f"{USE_NUMPY}, and np.stack to make an array")

    def __index__(self) -> int:
        self._refuse("uses {} as a whole number", "Write np.floor to round down, and np.interp or np.where for a table")

    def __hash__(self) -> int:  # type: ignore[override]
        self._refuse("uses {} as the key of a dict, a set or a cache", "Write np.interp or np.where for a table")

    def __round__(self, decimals: int | None = None) -> Any:
        return np.round(self, decimals or 0)  # type: ignore[call-overload]

    @property
    def ndim(self) -> int:
        return len(self.term.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._guarded(lambda _: operations.shape_of(self.term))

    @property
    def size(self) -> Any:
        if any(axis.length is None for axis in self.term.axes):
            return np.sum(np.ones_like(self))
        return int(np.prod(self.shape))

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind == "b":
            return self != 0
        if self.term.is_truth:
            return 1 * self
        return np.trunc(self) if kind in "iu" else +self


class Number(StandIn):
    """Stands in for one number. It has no length, so that NumPy can put it in an array of objects."""

    dtype = np.dtype(object)  # NumPy casts the mean of a list to the type of its sum

    # Whether a run would have one of Python's own numbers here, and not one of NumPy's. Their booleans differ.
    is_python = False

    def item(self) -> "Number":
        return as_python(Number(self.recording, self.term))

    def __round__(self, decimals: int | None = None) -> Any:
        rounded = super().__round__(decimals)
        return as_python(rounded) if self.is_python or decimals is None else rounded


class Array(StandIn):
    """Stands in for a field, or for any other array that depends on the inputs."""

    dtype = np.dtype(float)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if any(axis.length is None for axis in self.term.axes) or dtype not in (None, object):
            self._refuse("turns {} into a plain array", "Leave out np.array and np.asarray, since a field is an array")
        return self._guarded(_as_objects, self)

    def __getitem__(self, key: Any) -> Any:
        return self._guarded(_index, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.term = self._guarded(_assigned, self, key, value).term

    @property
    def T(self) -> Any:
        return np.transpose(self) if self.ndim > 1 else self

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def flatten(self) -> Any:
        return np.ravel(self) if self.ndim > 1 else +self

    ravel = flatten

    def tolist(self) -> list[Any]:
        return [row.tolist() if row.ndim else row for row in self]


def _method(name: str) -> Callable[..., Any]:
    return lambda self, *arguments, **options: getattr(np, name)(self, *arguments, **options)


def as_python(value: Any) -> Any:
    """Mark a new stand-in for a number as one of Python's own."""
    if isinstance(value, Number):
        value.is_python = True
    return value


def _as_numpy(value: Any) -> Any:
    """What NumPy gives is never one of Python's numbers, even if its rewrite used only operators."""
    if type(value) is tuple:
        return tuple(map(_as_numpy, value))
    return Number(value.recording, value.term) if isinstance(value, Number) else value


def _is_python(value: Any) -> bool:
    return value.is_python if isinstance(value, Number) else type(value) in (bool, int, float)


def _is_one_truth(value: Any) -> bool:
    return value.term.is_truth if isinstance(value, Number) else isinstance(value, bool | np.bool_)


def _operator(name: str) -> Callable[..., Any]:
    """An operator of a number, which follows Python's rules if no operand is NumPy's."""
    in_numpy = getattr(StandIn, name)

    def apply(self: Number, *others: Any) -> Any:
        if not all(map(_is_python, (self, *others))):
            if name in _ADDING and all(map(_is_one_truth, (self, *others))):
                # NumPy's `+` gives "or", and its sum of a list counts. Both arrive here.
                self._refuse("adds {} to another truth value", "Write a | b for either, or 1 * a + b to count them")
            return in_numpy(self, *others)
        if name in _NUMERIC_IN_PYTHON and self.term.is_truth:
            self = Number(self.recording, operations.as_number(self.recording.graph, self.term))
        result = in_numpy(self, *others)
        return tuple(map(as_python, result)) if isinstance(result, tuple) else as_python(result)

    return apply


for _name in vars(NDArrayOperatorsMixin):
    if callable(getattr(StandIn, _name)) and _name.startswith("__"):
        setattr(Number, _name, _operator(_name))
for _name in METHODS:
    setattr(StandIn, _name, _method(_name))
for _name in CELLWISE:  # On an array of objects, np.sin calls each object's method `sin`.
    if hasattr(np, _name):
        setattr(Number, _name, _method(_name))


def stand_in(recording: Recording, term: Term) -> StandIn:
    """The stand-in for a term."""
    return Array(recording, term) if term.axes else Number(recording, term)


def term_of(recording: Recording, value: Any) -> Term:
    """The term of a stand-in, a number, or an array or a list of those."""
    graph = recording.graph
    if isinstance(value, StandIn):
        value.recording.graph  # noqa: B018 - which refuses a stand-in from an earlier call
        return value.term
    if isinstance(value, numbers.Real | np.bool_):
        return graph.number(float(value), is_truth=isinstance(value, bool | np.bool_))
    if isinstance(value, list | tuple | range):
        return operations.listed(graph, [term_of(recording, item) for item in value])
    if hasattr(value, "coords") and isinstance(getattr(value, "data", None), StandIn):  # a DataArray round a stand-in
        return term_of(recording, value.data)
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufO" and not np.ma.is_masked(value):
        return term_of(recording, np.asarray(value).tolist())
    raise UntraceableError(f"uses {repr(value)[:60]} where a formula needs a real number")


def _cellwise(recording: Recording, kind: Kind, text: str, *values: Any) -> StandIn:
    terms = [term_of(recording, value) for value in values]
    return stand_in(recording, operations.cellwise(recording.graph, kind, text, terms))


def _ufunc(recording: Recording, ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Any) -> Any:
    """Record a ufunc, which is also how every operator arrives."""
    name = ufunc.__name__
    if method == "reduce" and name in REDUCTIONS_OF_UFUNCS:
        return _reduction(recording, REDUCTIONS_OF_UFUNCS[name], *inputs, **{"axis": 0, **options})
    if method != "__call__" or options:
        raise UntraceableError(f"calls {name} in a way that formulas do not have")
    if name == "positive":
        return stand_in(recording, term_of(recording, inputs[0]))
    if name in ON_TRUTHS and all(term_of(recording, value).is_truth for value in inputs):
        name = ON_TRUTHS[name]
    if name in CELLWISE:
        return _cellwise(recording, *CELLWISE[name], *inputs)
    if name in REWRITES:
        return REWRITES[name](*inputs)
    raise UntraceableError(f"calls {name}, which formulas do not have")


def _function(recording: Recording, function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Record a NumPy function that is not a ufunc."""
    name = function.__name__
    if name in REDUCTIONS:
        return _reduction(recording, REDUCTIONS[name], *arguments, **options)
    if name in NAN_REDUCTIONS:
        return _nan_reduction(recording, NAN_REDUCTIONS[name], *arguments, **options)
    if name in _OPERATIONS:
        return _OPERATIONS[name](recording, *arguments, **options)
    if name in REWRITES:
        return REWRITES[name](*arguments, **options)
    try:
        return _by_cells(recording, function, *arguments, **options)
    except operations.UnknownLengthError as error:
        advice = f'If it only moves or adds up cells, declare the coords of "{error.dim}" under variables'
        raise UntraceableError(f"calls np.{name}, which formulas do not have", advice) from None
    except (TypeError, UntraceableError) as error:
        if isinstance(error, UntraceableError) and not error.reads:
            raise
        recording.refusal = None  # It arose inside NumPy, so its advice would not suit the user's line.
        raise UntraceableError(f"calls np.{name}, which formulas do not have") from None


def _by_cells(recording: Recording, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Let NumPy run a function on arrays of objects, which hold a stand-in for each cell."""
    options = {key: _as_objects(recording, value) for key, value in options.items()}
    return _from_objects(recording, function(*_as_objects(recording, arguments), **options))


def _as_objects(recording: Recording, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_as_objects(recording, item) for item in value)
    if not isinstance(value, StandIn):
        return value
    cells = operations.cells_of(recording.graph, term_of(recording, value))
    return np.array([Number(recording, cell) for cell in cells.flat], dtype=object).reshape(cells.shape)


def _from_objects(recording: Recording, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_from_objects(recording, item) for item in value)
    holds_objects = isinstance(value, np.ndarray) and value.dtype == object
    return stand_in(recording, term_of(recording, value)) if holds_objects else value


def _reduction(
    recording: Recording, name: str, a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False, **rest: Any
) -> Any:
    unknown = [key for key, value in rest.items() if value is not None and not (key == "dtype" and value in _FLOATS)]
    if unknown:
        raise UntraceableError(f"gives np.{name} the argument {unknown[0]}, which formulas do not have")
    term = term_of(recording, a)
    if axis is None or np.size(axis) == len(term.axes):
        term = operations.reduced(recording.graph, name, term, None)
    elif np.size(axis) > 1 and name in ("std", "var"):
        raise UntraceableError(f"takes np.{name} over several axes", "Take it over one axis, or over all")
    else:
        for position in sorted(np.lib.array_utils.normalize_axis_tuple(axis, len(term.axes)), reverse=True):
            term = operations.reduced(recording.graph, name, term, position)
    result: Any = stand_in(recording, term)
    if ddof:
        result = with_ddof(name, result, a, axis, ddof)
    return np.expand_dims(result, axis) if keepdims and term.axes else result


def _nan_reduction(recording: Recording, name: str, a: Any, axis: Any = None, **options: Any) -> Any:
    if term_of(recording, a).may_be_undefined:
        return without_undefined(name, a, axis, **options)
    return _reduction(recording, name, a, axis, **options)


def _cumsum(recording: Recording, a: Any, axis: int | None = None) -> StandIn:
    term = term_of(recording, np.ravel(a) if axis is None and np.ndim(a) != 1 else a)
    return Array(recording, operations.scanned(recording.graph, "cumsum", term, axis or 0))


def _diff(recording: Recording, a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    if ends:
        return _by_cells(recording, np.diff, a, n, axis, **ends)
    term = term_of(recording, a)
    for _ in range(n):
        steps = operations.scanned(recording.graph, "diff", term, axis)
        # NumPy's difference of truth values says only whether they differ.
        term = _cellwise(recording, "infix", "!=", Array(recording, steps), 0).term if term.is_truth else steps
    return Array(recording, term)


def _interp(
    recording: Recording, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        raise UntraceableError(
            "gives np.interp a period", "Interpolate at x % period, in a table that covers a whole period"
        )
    terms = [term_of(recording, value) for value in (x, xp, fp)]
    result: Any = stand_in(recording, operations.interpolated(recording.graph, *terms))
    if left is not None:
        result = np.where(np.less(x, xp[0]), left, result)
    if right is not None:
        result = np.where(np.greater(x, xp[-1]), right, result)
    return result


def _where(recording: Recording, condition: Any, *branches: Any) -> StandIn:
    if len(branches) != 2:
        raise UntraceableError("calls np.where with no values to choose between", "Write np.where(condition, a, b)")
    if np.ndim(condition) == 0 and not isinstance(condition, StandIn) and not any(map(np.ndim, branches)):
        return stand_in(recording, term_of(recording, branches[0] if condition else branches[1]))
    return _cellwise(recording, "call", "where", condition, *branches)


_OPERATIONS: dict[str, Callable[..., Any]] = {"cumsum": _cumsum, "diff": _diff, "interp": _interp, "where": _where}


def _index(recording: Recording, array: Array, key: Any) -> Any:
    parts = list(key) if isinstance(key, tuple) else [key]
    if any(isinstance(part, Array) for part in parts):
        raise UntraceableError(
            "picks out cells by their values", "Write np.where(condition, field, 0), which keeps every cell"
        )
    if not all(part is ... or isinstance(part, slice | numbers.Integral | Number) for part in parts):
        return _from_objects(recording, _as_objects(recording, array)[key])
    plain: list[int | slice] = []
    for part in parts:
        if part is ...:
            plain += [slice(None)] * (array.ndim - len(parts) + 1)
        elif isinstance(part, slice):
            ends = (part.start, part.stop, part.step)
            plain.append(slice(*(None if end is None else operator.index(end) for end in ends)))
        else:
            plain.append(operator.index(part))
    return stand_in(recording, operations.indexed(recording.graph, term_of(recording, array), plain))


def _assigned(recording: Recording, array: Array, key: Any, value: Any) -> StandIn:
    """The array after `array[key] = value`."""
    if isinstance(key, Array) and key.term.is_truth and key.ndim == array.ndim and np.ndim(value) == 0:
        return _where(recording, key, value, array)
    cells = _as_objects(recording, array)
    cells[key] = _as_objects(recording, value) if np.ndim(value) else value
    return _from_objects(recording, cells)
