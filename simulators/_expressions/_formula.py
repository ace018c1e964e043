"""A model that is written as text, and so is taken exactly."""

import contextlib
import keyword
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from _linkgasp_common.language import Kind, LanguageError, Lines, Plan, kinds_of
from _linkgasp_common.spelling import closest

from .._errors import DefinitionError, SimulatorError

# A formula keeps this many plans. It needs one for each set of outputs and shapes that it is evaluated with.
_MOST_PLANS = 16


def reason_of(error: LanguageError) -> str:
    """A refusal's message, with the word that was probably meant."""
    meant = closest(error.misspelt, error.known)
    return f'{error} Did you mean "{meant}"?' if meant else str(error)


@contextlib.contextmanager
def _refusing(kind: type[Exception] = DefinitionError) -> Iterator[None]:
    try:
        yield
    except LanguageError as error:
        raise kind(reason_of(error)) from None


def _frozen(constants: Mapping[str, Any]) -> str:
    """Text that tells these constants from any others. An array's own repr would leave out most of a long one."""
    return repr({name: value.tolist() if hasattr(value, "tolist") else value for name, value in constants.items()})


class Formula:
    """A model that is known exactly, written as lines of text.

    Give it to a :class:`Model` in place of a simulator. It takes no runs and adds no error of its own. The text looks
    like Python, but it is only parsed and never run as code. The manual's page on formulas lists what it may contain.

    Each line gives a value a name, and may read the lines before it. The other names that it reads are the formula's
    inputs. Each line is an output, unless its name starts with an underscore.

    Parameters
    ----------
    lines
        The text of each line, by name and in order. Use this for names that are not one word.
    **more
        Further lines, as keywords.

    Raises
    ------
    DefinitionError
        If a line cannot be read, or the formula is too large.

    Examples
    --------
    >>> from linkgasp import Formula
    >>> loss = Formula(_depth="max(0, level - 1.25)", damage="value * min(1, 2 * _depth**2)")
    >>> loss.inputs, loss.outputs
    (('level', 'value'), ('damage',))
    >>> loss.evaluate({"level": 1.75, "value": 3})
    {'damage': 1.5}
    """

    def __init__(self, lines: Mapping[str, str] | None = None, /, **more: str) -> None:
        if not isinstance(lines, Mapping | None):
            raise DefinitionError('Each line of a formula needs a name, as in Formula(area="width * height").')
        repeated = [name for name in more if name in (lines or {})]
        if repeated:
            raise DefinitionError(f'The formula is given the line "{repeated[0]}" twice. Rename one of them.')
        with _refusing():
            self._lines = Lines({**(lines or {}), **more})
        self._inputs = self._lines.free_names(self._lines.texts)
        self._plans: dict[object, Plan] = {}

    @property
    def lines(self) -> dict[str, str]:
        """The text of each line, by name and in order."""
        return dict(self._lines.texts)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that it reads and no line gives, in order of first use. A model's constants are among them."""
        return self._inputs

    @property
    def outputs(self) -> tuple[str, ...]:
        """The lines whose names do not start with an underscore."""
        return self._lines.outputs

    def needs(self, outputs: Iterable[str]) -> tuple[str, ...]:
        """List the inputs that some lines depend on.

        Parameters
        ----------
        outputs
            The names of the lines.

        Returns
        -------
        tuple of str
            The inputs, in order of first use.
        """
        with _refusing():
            return self._lines.free_names([outputs] if isinstance(outputs, str) else outputs)

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        """Make a copy in which some inputs and lines have new names.

        Parameters
        ----------
        names
            The new name for each old one. Names that the formula does not have are passed over.

        Returns
        -------
        Formula
            The copy, whose text is otherwise as it was written.
        """
        with _refusing():
            return Formula(self._lines.renamed(names))

    def dims(
        self,
        dims: Mapping[str, Sequence[str]] | None = None,
        *,
        choices: Mapping[str, Sequence[object]] | None = None,
        constants: Mapping[str, object] | None = None,
        shapes: Mapping[str, Sequence[int | None]] | None = None,
        outputs: Collection[str] | None = None,
    ) -> dict[str, tuple[str, ...]]:
        """Check the lines against the kinds of their inputs, and find the dimensions of each.

        Parameters
        ----------
        dims
            The dimensions of each variable that is a field. An output that is listed takes those dimensions.
        choices
            The values of each input that is a choice.
        constants
            The values of the names that are fixed.
        shapes
            The lengths of the fields' dimensions, where they are known.
        outputs
            The lines that are outputs, if not all those without a leading underscore.

        Returns
        -------
        dict
            The dimensions of each line. One that a list or a slice makes, unless it is declared, has the name ``""``.

        Raises
        ------
        DefinitionError
            If a line does not suit its inputs, as when it compares a choice with a text that is none of its values.
        """
        return {name: kind.dims for name, kind in self._kinds(dims, choices, constants, shapes, outputs).items()}

    def shapes(
        self,
        dims: Mapping[str, Sequence[str]] | None = None,
        *,
        choices: Mapping[str, Sequence[object]] | None = None,
        constants: Mapping[str, object] | None = None,
        shapes: Mapping[str, Sequence[int | None]] | None = None,
        outputs: Collection[str] | None = None,
    ) -> dict[str, tuple[int | None, ...]]:
        """Find the shape of each line at one point.

        Parameters
        ----------
        dims, choices, constants, shapes, outputs
            As for :meth:`dims`.

        Returns
        -------
        dict
            The length of each line along each of its dimensions, or None for a length that is not known.
        """
        return {name: kind.shape for name, kind in self._kinds(dims, choices, constants, shapes, outputs).items()}

    def evaluate(
        self,
        values: Mapping[str, Any],
        *,
        outputs: Iterable[str] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
        constants: Mapping[str, object] | None = None,
        strict: bool = True,
    ) -> dict[str, Any]:
        """Calculate the outputs at one point, or at many.

        Parameters
        ----------
        values
            The value of each input. An array holds many points. A field has its own dimensions last, and NaN in any
            cell that is masked.
        outputs
            The lines to calculate, if not all those without a leading underscore.
        dims
            The dimensions of each variable that is a field.
        constants
            The values of the names that are fixed.
        strict
            Whether a value that is undefined, or not finite, is an error. Otherwise it is NaN.

        Returns
        -------
        dict
            Each output, as a float or an array.

        Raises
        ------
        SimulatorError
            If the values do not suit the formula, or an output is undefined. The message names the line, the operation
            and the values.
        """
        from _linkgasp_common.evaluation import arrays_of, finished, kinds_of_arrays, leading_shape, run, why_undefined

        names = self.outputs if outputs is None else tuple([outputs] if isinstance(outputs, str) else outputs)
        dims = dims or {}
        constants = constants or {}
        needed = [name for name in self.needs(names) if name not in constants]
        with _refusing(SimulatorError):
            arrays = arrays_of(values, needed)
            kinds = kinds_of_arrays(arrays, dims)
            points = leading_shape(arrays, kinds)
            plan = self._plan(names, kinds, constants, {name: tuple(dims[name]) for name in names if name in dims})
        results = {}
        for name, value in run(plan, arrays).items():
            cells = finished(value.cells, plan.steps[plan.results[name]].kind, points)
            if strict and value.is_undefined().any() and cells.size:
                raise SimulatorError(why_undefined(self._lines, plan, arrays))
            results[name] = cells.copy() if cells.ndim else float(cells)
        return results

    def _kinds(
        self,
        dims: Mapping[str, Sequence[str]] | None,
        choices: Mapping[str, Sequence[object]] | None,
        constants: Mapping[str, object] | None,
        shapes: Mapping[str, Sequence[int | None]] | None,
        outputs: Collection[str] | None,
    ) -> dict[str, Kind]:
        """The kind of each line, from what is known of the inputs before they have values."""
        dims = dims or {}
        choices = choices or {}
        constants = constants or {}
        declared = {name: tuple(dims[name]) for name in (self.outputs if outputs is None else outputs) if name in dims}
        with _refusing():
            self._lines.check_constants({*dims, *choices, *constants})
            kinds = kinds_of(self.inputs, dims, shapes or {}, choices)
            plan = self._lines.plan(self._lines.texts, kinds, constants, declared)
        kinds = plan.kinds_of_results()
        return kinds | {name: kinds[name]._replace(dims=own) for name, own in declared.items() if own and name in kinds}

    def _dims_on_the_way(
        self,
        dims: Mapping[str, Sequence[str]],
        constants: Mapping[str, object],
        choices: Mapping[str, Sequence[object]],
    ) -> list[tuple[str, ...]]:
        """The dimensions of every value that is calculated, inside the lines too."""
        declared = {name: tuple(dims[name]) for name in self.lines if name in dims}
        with _refusing():
            plan = self._lines.plan(self._lines.texts, kinds_of(self.inputs, dims, {}, choices), constants, declared)
        return [step.kind.dims for step in plan.steps]

    def _plan(
        self,
        outputs: tuple[str, ...],
        kinds: dict[str, Kind],
        constants: Mapping[str, object],
        declared: dict[str, tuple[str, ...]],
    ) -> Plan:
        """The plan for these outputs, which is kept since a loop evaluates a formula many times."""
        key = (outputs, tuple(kinds.items()), _frozen(constants), tuple(declared.items()))
        plan = self._plans.get(key)
        if plan is None:
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self._lines.plan(outputs, kinds, constants, declared)
        return plan

    def __reduce__(self) -> tuple[type, tuple[dict[str, str]]]:
        return Formula, (self.lines,)  # a tree may be too deep to pickle

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and list(self.lines.items()) == list(other.lines.items())

    def __hash__(self) -> int:
        return hash(tuple(self.lines.items()))

    def __repr__(self) -> str:
        if all(name.isascii() and name.isidentifier() and not keyword.iskeyword(name) for name in self.lines):
            return f"Formula({', '.join(f'{name}={text!r}' for name, text in self.lines.items())})"
        return f"Formula({self.lines!r})"


def blank_fields(
    formula: Formula,
    point: Mapping[str, Any],
    outputs: tuple[str, ...],
    dims: Mapping[str, Sequence[str]],
    constants: Mapping[str, object],
) -> dict[str, Any]:
    """Return each of these fields with NaN in the cells that are masked at one point, and with zero in the rest."""
    import numpy as np

    from _linkgasp_common.evaluation import arrays_of, kinds_of_arrays, run

    with _refusing(SimulatorError):
        arrays = arrays_of(point, point)
        declared = {name: tuple(dims[name]) for name in outputs}
        plan = formula._plan(outputs, kinds_of_arrays(arrays, dims), constants, declared)
    kinds = plan.kinds_of_results()
    return {
        name: np.where(np.broadcast_to(value.mask(), np.array(kinds[name].shape)), np.nan, 0.0)
        for name, value in run(plan, arrays).items()
    }
