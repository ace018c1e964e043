"""The docstrings that `help` and the manual show for `Adapter`.

They are not in the class itself, because the first edition of the digest hashes the class's attributes, and so its
docstring, for any subclass that has no `identity`. This module replaces the docstrings after the class is made, and
keeps the released ones for the digest to read. So the text here may be edited freely.
"""

from types import FunctionType

from ._adapter import Adapter

# These are taken from the compiled class, since Python 3.13 strips a docstring's indentation and 3.11 does not.
_RELEASED = {Adapter: Adapter.__doc__, Adapter.run: Adapter.run.__doc__}


def released_docstring(subject: type | FunctionType) -> str | None:
    """The docstring in the source of a class or a function, even if this module has replaced it."""
    return _RELEASED.get(subject, subject.__doc__)


Adapter.__doc__ = """The interface through which linkgasp runs one kind of simulator.

    ``PythonFunction``, ``Command`` and ``UMBridge`` are adapters. Write your own for a simulator that none of them can
    run. Any object with a ``run`` method is an adapter, so your class need not inherit from this one. An adapter is
    pickled and sent to the workers, so it should hold settings only, and open any connection inside ``run``. Do not
    give it a ``__call__`` method, because a ``Model`` treats anything callable as a Python function.

    Notes
    -----
    Only ``run`` is required. linkgasp also uses each of these members if your adapter has it.

    ``check(inputs, outputs)``
        Raise ``DefinitionError`` if the adapter cannot work with these names. It is called when the model is made.
        ``inputs`` includes the model's constants and seed.
    ``check_text(names)``
        Raise ``DefinitionError`` if the adapter cannot pass on these inputs or constants, whose values are text.
    ``with_fields(dims)``
        Return the copy to use once it is known which variables are fields (series or maps). ``dims`` gives the
        dimensions of each. An adapter with this method gets a field with its coordinates, as an ``xarray.DataArray``.
        Any other adapter gets a plain array.
    ``with_classes(choices)``
        Return the copy to use once it is known which outputs are classes. ``choices`` gives the values of each.
        ``run`` may return a class as it is listed, or as text that spells it.
    ``files()``
        Return the paths that a worker needs. A worker that cannot see them is sent copies.
    ``home``
        An attribute with the folder that relative paths start from. On a worker that was sent copies of the files,
        linkgasp points it at the copies.
    ``sources()``
        Return the paths that decide the results. A campaign stops if one of them changes while it runs. The default
        is ``files()``.
    ``linked_paths()``
        Return those sources that a worker must see where they are. They are never sent.
    ``pinned()``
        Return the copy that a campaign uses for all its runs until it stops, such as one that has read its templates.
    ``identity()``
        Return plain values that change whenever the results may change. linkgasp makes the simulator's digest from
        them, and a ``pathlib.Path`` among them counts by its contents. By default, the digest covers the adapter's
        code, attributes and sources, and a ``Command`` or a ``Model`` that it holds counts by its own identity.
    ``takes_inputs_by_name()``
        Return True if the order of the model's inputs has no effect. By default, a new order counts as a change.
    ``rounding(inputs)``
        Given the inputs' names, return a picklable function from their values to the values that the simulator really
        gets. Return None if the two are the same.
    ``reread(outputs, folder)``
        Return these outputs from the folder of an earlier run, as ``run`` would have. With this method, you can add an
        output to a campaign without making its runs again.
    ``server()``
        Return a name for the server that does the work. Models with the same server get one run at a time between
        them, unless they set ``parallel``.
    ``keep_notes_in(file)``
        Accept a path, before each run, at which the adapter may keep facts that are costly to find out. All the model's
        runs get the same path until the campaign stops.

    Examples
    --------
    >>> from linkgasp import Model
    >>> class Scaled:
    ...     def __init__(self, factor):
    ...         self.factor = factor
    ...
    ...     def run(self, inputs, outputs, folder):
    ...         return self.factor * inputs["x"]
    >>> Model("amplifier", Scaled(3.0), inputs=["x"], outputs=["y"]).run({"x": 2.0})
    {'x': 2.0, 'y': 6.0}
    """

Adapter.run.__doc__ = """Run the simulator once.

        Parameters
        ----------
        inputs
            The value of each of the model's inputs, then of its constants, and then of its seed, by name.
        outputs
            The names of the model's outputs, in order.
        folder
            An empty folder that belongs to this run, for any files that the simulator reads and writes.

        Returns
        -------
        object
            A number, a sequence in the order of ``outputs``, or a mapping from their names to their values. A mapping
            may also hold inputs, with the values that the simulator really used, and those values are then recorded.

        Raises
        ------
        SimulatorError
            To fail the run. Any other exception fails it too, but for the two below.
        RunInterruptedError
            To have the run started again, without counting against the budget.
        UnreachableError
            To have the run started again after a pause, because a server does not answer.
        """
