"""The adapter for an external program.

A *field* is a variable that is an array, such as a series or a map.
"""

import copy
import filecmp
import json
import math
import os
import re
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ..._errors import DefinitionError, SimulatorError, hint
from ..._outputs import PARSERS, write_array
from ..._switches import checked_switch
from ..._tables import choice_meant
from .._edition import first_edition
from .._imports import modules_in
from .._order import ByPosition, in_key_order
from ._arguments import NamedFiles, code_behind, files_named_in, filled_arguments
from ._execution import execute
from ._file_names import files_for_fields
from ._order_probe import depends_on_order
from ._placeholders import Rounding, dollar_warnings, fill, formats_in, names_used
from ._run_files import (
    STDERR,
    STDOUT,
    NewFiles,
    check_patterns,
    prepare_new_file,
    read_outputs,
    remove_all_but_logs,
    stays_inside,
)
from ._support_files import SupportFiles, data_by_place, place_of
from ._templates import Template

# By default, the processes that a program leaves running get this long to finish writing its output.
_BACKGROUND_SECONDS = 15.0


class Command:
    """Run an external program as a model's simulator.

    Each run starts in an empty folder of its own. linkgasp writes the run's inputs where the program expects them,
    starts the program without a shell, and reads the outputs from what the program printed or wrote.

    A placeholder says where a value goes. ``{x}`` becomes the value of ``x`` at full precision, and ``{x:.4e}``
    rounds it. Placeholders work in the arguments, in templates and in environment variables. The guide "Wrap a
    program" has more examples.

    Parameters
    ----------
    arguments
        The program and its arguments, as a list such as ``["./solver", "{x}"]``, or as one line that is split as a
        shell would split it. A program or script that is named here runs where it is. Any other file that is named
        here by a relative path is copied into the run's folder.
    templates
        Input files with placeholders, which are filled in and written to the run's folder. In a list, each file keeps
        its name, less an ending of ``.template``, ``.tmpl`` or ``.tpl``. A mapping gives, for each file to write, the
        path of its template. By default there are none.
    files
        Files and folders to copy, unchanged, into each run's folder. By default there are none.
    json_input
        The name of a file to which all the inputs are written, as one JSON object. By default no such file is written.
    stdin
        The name of a file to feed to the program's standard input, such as a filled-in template. By default the
        standard input is empty.
    output
        The name of the file, in the run's folder, from which the outputs are read. The default is the program's
        standard output.
    parser
        How the outputs are found in that text. ``"pairs"`` reads lines such as ``y = 1.5``, ``"json"`` reads a JSON
        object, and ``"table"`` reads the last row of a table. The default, ``"auto"``, tries all three.
    patterns
        A regular expression for each output that the parser cannot find, by the output's name. The expression has one
        group in parentheses, around the number, and its last match counts. By default there are none.
    env
        Environment variables to set for the program, by name, in addition to those that it inherits. Their values may
        hold placeholders. By default there are none.
    clean
        Whether to delete everything but the logs from a run's folder once the run has succeeded. By default all the
        files are kept.
    background
        How many seconds to wait for processes that the program leaves running when it exits. The run fails if one is
        still running after that. The default is 15, and ``inf`` waits until the model's timeout. With ``"ignore"``,
        the outputs are read at once, which suits a helper process that never exits.
    home
        The folder that relative paths start from. The default is the current folder. A campaign file has no such key,
        and uses the folder that the file is in.
    arrays
        The name of a file for each field (a series or a map) that the program reads or writes, by the field's name.
        The ending gives the format: ``.npy``, ``.nc``, or else a text table. By default an input field is written to
        ``NAME.csv``, and an output field is read from the same text as the other outputs.
    link
        Large files and folders that each run gets as symbolic links, and not as copies. Link only what the program
        reads, because a program that writes through a link changes your original. By default there are none.

    Raises
    ------
    DefinitionError
        If a file to fill in, copy or link does not exist, or if a file to write lies outside the run's folder.

    See Also
    --------
    PythonFunction : Run a Python function.
    UMBridge : Call a model on a UM-Bridge server.

    Notes
    -----
    You normally only create a ``Command`` and give it to a ``Model``. Its methods are those of the ``Adapter``
    protocol, and linkgasp calls them.

    Examples
    --------
    This program gets two arguments, and prints ``area = 6``.

    >>> from linkgasp import Command, Model
    >>> command = Command(["awk", 'BEGIN { print "area =", ARGV[1] * ARGV[2] }', "{width}", "{height}"])
    >>> model = Model("plate", command, inputs=["width", "height"], outputs=["area"])
    >>> model.run({"width": 2.0, "height": 3.0})["area"]
    6.0
    """

    def __init__(
        self,
        arguments: str | Sequence[str],
        *,
        templates: Sequence[str] | Mapping[str, str] = (),
        files: Sequence[str] = (),
        json_input: str | None = None,
        stdin: str | None = None,
        output: str | None = None,
        parser: str = "auto",
        patterns: Mapping[str, str] | None = None,
        env: Mapping[str, str] | None = None,
        clean: bool = False,
        background: float | Literal["ignore"] = _BACKGROUND_SECONDS,
        home: str | Path | None = None,
        arrays: Mapping[str, str] | None = None,
        link: Sequence[str] = (),
    ) -> None:
        try:
            self.arguments = shlex.split(arguments) if isinstance(arguments, str) else [str(a) for a in arguments]
        except ValueError as error:
            raise DefinitionError(
                f"Cannot split the command into arguments: {error}. Check its quotation marks, or give it as a list."
            ) from None
        if not isinstance(templates, Mapping):
            templates = {
                re.sub(r"\.(template|tmpl|tpl)$", "", Path(name).name): name for name in _as_list_of_paths(templates)
            }
        self.templates = dict(templates)
        self.support = _as_list_of_paths(files)
        self.link = _as_list_of_paths(link)
        self.json_input = json_input
        self.stdin = stdin
        self.output = output
        self.parser = parser
        self.patterns = dict(patterns or {})
        self.env = {name: str(value) for name, value in (env or {}).items()}
        self.clean = checked_switch("clean", clean)
        self.background = background
        self.home = Path(home or ".").absolute()
        self.arrays = {name: os.fspath(file) for name, file in (arrays or {}).items()}
        self._fields: dict[str, Sequence[str]] = {}
        self._classes: dict[str, Sequence[str | bool]] = {}
        self._pinned: dict[str, Template] | None = None
        self._support_files = SupportFiles(self.home, copied=self.support, linked=self.link)
        self._check_settings()

    def _check_settings(self) -> None:
        if self.background != "ignore" and not (isinstance(self.background, int | float) and self.background >= 0):
            raise DefinitionError(f'background is a number of seconds, or "ignore", not {self.background!r}.')
        if not self.arguments:
            raise DefinitionError(
                'The command is empty. Give the program and its arguments, as in ["./solver", "{x}"].'
            )
        if self.parser not in PARSERS:
            raise DefinitionError(f'There is no parser "{self.parser}". {hint(self.parser, PARSERS)}')
        for name in self._files_written():
            if not stays_inside(name):
                raise DefinitionError(
                    f'"{name}" must be a relative path inside the run\'s folder, with no "..". Otherwise runs would '
                    "overwrite each other's files."
                )
        for name in (*self.templates.values(), *self.support, *self.link):
            if not os.path.exists(self.home / name):
                raise DefinitionError(f"There is no file {self.home / name}.")
        for name in self.link:
            if str(place_of(name)) in (*self._files_written(), STDOUT, STDERR):
                raise DefinitionError(
                    f'"{name}" cannot be linked, since each run writes a file of that name. Remove it from link.'
                )

    def _files_written(self) -> list[str]:
        """The files that each run writes anew."""
        names = (*self.templates, *self.arrays.values(), self.json_input, self.output)
        return [os.path.normpath(name) for name in names if name]

    def _named_files(self) -> NamedFiles:
        programs, data = files_named_in([*self.arguments, self.stdin or ""], self.home, self._files_written())
        return NamedFiles(programs, [name for name in data if not self._support_files.is_linked(name)])

    def _templates(self) -> dict[str, Template]:
        if self._pinned is not None:
            return self._pinned
        return {name: Template.read(self.home / source) for name, source in self.templates.items()}

    def _texts(self) -> list[str]:
        """Every text that may hold placeholders."""
        return [*self.arguments, *self.env.values(), *(template.text for template in self._templates().values())]

    def _file_of(self, output: str) -> str:
        return self.arrays.get(output, self.output or STDOUT)

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        """Check that the program is given every input, and that each pattern belongs to an output.

        Parameters
        ----------
        inputs
            The names of the model's inputs, constants and seed.
        outputs
            The names of the model's outputs.

        Raises
        ------
        DefinitionError
            If an input has no placeholder and is written to no file, or if a pattern is not valid.
        """
        used = names_used(self._texts(), inputs)
        for name in inputs:
            if name not in used and name not in self.arrays and not self.json_input:
                raise DefinitionError(
                    f'The program never gets "{name}". Put {{{name}}} in an argument, or in an input file that is '
                    "listed under templates, or set json_input."
                )
        self._warn_of_dollars(inputs)
        check_patterns(self.patterns, outputs)

    def _warn_of_dollars(self, names: Sequence[str]) -> None:
        texts = [(argument, f'the command "{self.arguments[0]}"') for argument in self.arguments]
        texts += [(value, f"the environment variable {name}") for name, value in self.env.items()]
        texts += [
            (template.text, f'the template "{self.templates[name]}"') for name, template in self._templates().items()
        ]
        remarks = [remark for text, where in texts for remark in dollar_warnings(text, names, where)]
        for remark in dict.fromkeys(remarks):
            warnings.warn(remark, stacklevel=5)  # which is the line that made the Model

    def takes_inputs_by_name(self) -> bool:
        """Say whether the results stay the same if the model's inputs are listed in another order.

        Returns
        -------
        bool
            Always True, because each placeholder names its input.
        """
        return True

    def with_fields(self, dims: Mapping[str, Sequence[str]]) -> "Command":
        """Make a copy that knows which of the model's variables are fields (series or maps).

        Parameters
        ----------
        dims
            The names of each field's dimensions, by the field's name.

        Returns
        -------
        Command
            A command that passes these variables through files. It is this command itself if there are no fields.

        Raises
        ------
        DefinitionError
            If a field has a number format or a pattern, or if ``arrays`` names a variable that is not a field.
        """
        for name in self.arrays:
            if name not in dims:
                raise DefinitionError(
                    f'arrays gives a file for "{name}", which is none of its fields (series or maps). '
                    f'Declare dims for "{name}" under variables, or remove it from arrays.'
                )
        if not dims:
            return self
        formats = formats_in(self._texts(), dims)
        if formats:
            name, spec = formats[0]
            raise DefinitionError(
                f'"{name}" is a field, so {{{name}:{spec}}} cannot format it. '
                f"Write {{{name}}}, which becomes the name of the field's file."
            )
        for name in self.patterns:
            if name in dims:
                raise DefinitionError(
                    f'"{name}" is a field, so it cannot be read by a pattern. Remove its pattern, and name its '
                    "file in arrays if it has one of its own."
                )
        command = copy.copy(self)
        command._fields = dict(dims)
        return command

    def with_classes(self, choices: Mapping[str, Sequence[Any]]) -> "Command":
        """Make a copy that knows which of the model's outputs are classes.

        Parameters
        ----------
        choices
            The values of each class, by its name.

        Returns
        -------
        Command
            A command that reads the classes of text and of booleans as words. Classes of numbers are read as numbers.
        """
        classes = {name: values for name, values in choices.items() if isinstance(values[0], str | bool)}
        if classes == self._classes:
            return self
        command = copy.copy(self)
        command._classes = classes
        return command

    def check_text(self, names: Sequence[str]) -> None:
        """Check that no placeholder applies a number format to text.

        Parameters
        ----------
        names
            The inputs and constants whose values are text.

        Raises
        ------
        DefinitionError
            If one of these has a placeholder such as ``{name:.3f}``.
        """
        formats = formats_in(self._texts(), names)
        if formats:
            name, spec = formats[0]
            raise DefinitionError(f'"{name}" is text, so {{{name}:{spec}}} cannot format it. Write {{{name}}}.')

    def files(self) -> list[Path]:
        """List the files that a worker needs in order to run the program.

        Returns
        -------
        list of pathlib.Path
            The files that the command names, its templates, the files and folders to copy, and the Python modules
            beside any Python script. A worker that cannot see them is sent copies.
        """
        programs, data = self._named_files()
        beside = [path for name in programs if name.endswith(".py") for path in modules_in((self.home / name).parent)]
        templates = self.templates.values() if self._pinned is None else ()
        return [*(self.home / name for name in (*programs, *data, *templates, *self.support)), *beside]

    def linked_paths(self) -> list[Path]:
        """List the files that runs reach through links.

        Returns
        -------
        list of pathlib.Path
            The originals. They are never sent to a worker, so every worker must see them at these paths.
        """
        return self._support_files.linked_files()

    def sources(self) -> list[Path]:
        """List the files that decide the results, and so must not change while a campaign runs.

        Returns
        -------
        list of pathlib.Path
            The command's scripts, the data files that it names, and the files to copy or link. If the command names
            no script, the installed programs that it names are listed too.
        """
        return [*self._code(), *(self.home / name for name in (*self._named_files().data, *self.support, *self.link))]

    def _code(self) -> list[Path]:
        return code_behind(self.arguments, self._named_files().programs, self.home)

    def identity(self) -> object:
        """Give the values from which linkgasp makes the digest that tells whether the simulator has changed.

        Returns
        -------
        object
            The arguments, the environment, the templates' text, the settings for reading outputs, and the paths of
            the source files.
        """
        # Journals store the digest, so the order of these values must stay as it is.
        texts = {name: template.text for name, template in self._templates().items()}
        reading: list[object] = [self.output, self.parser, self.patterns]
        if self.arrays:
            reading.append(self.arrays)
        settings = [self.arguments, self.env, texts, self.json_input, self.stdin, reading]
        if first_edition():
            return [*settings, self.sources()]
        names = [*self._named_files().data, *self.support, *self.link]
        data = data_by_place(self.home, names, mentioned=[*self.arguments, self.stdin or STDOUT])
        return [*in_key_order(settings), [*self._code(), *data]]

    def pinned(self) -> "Command":
        """Make a copy that later edits of the templates do not affect.

        Returns
        -------
        Command
            A command that holds the templates' present text, and the present list of files in each folder to copy or
            link. A campaign uses it for all the runs that it makes until it stops.
        """
        command = copy.copy(self)
        command._pinned = self._templates()
        command._support_files = self._support_files.pinned(self.home, self.support)
        return command

    def rounding(self, inputs: Sequence[str]) -> Callable[[Mapping[str, Any]], dict[str, Any]] | None:
        """Give a function that rounds the inputs as their placeholders will.

        Parameters
        ----------
        inputs
            The names of the inputs to round.

        Returns
        -------
        callable or None
            A function from the inputs' values, by name, to the values that the program really gets. It is None if no
            placeholder of these inputs has a format.
        """
        formats = formats_in(self._texts(), inputs)
        return Rounding(formats) if formats else None

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        """Run the program once, and read its outputs.

        Parameters
        ----------
        inputs
            The value of each input, constant and seed, by name.
        outputs
            The names of the outputs to read.
        folder
            An empty folder to run in. The program's printed text goes to ``stdout.log`` and ``stderr.log`` there.

        Returns
        -------
        dict
            The outputs by name, together with the inputs as their placeholders rounded them.

        Raises
        ------
        SimulatorError
            If the program cannot start, exits with a status other than 0, or does not give every output.
        RunInterruptedError
            If the program was ended from outside, by SIGTERM, SIGINT or SIGHUP.
        """
        rounded = Rounding(formats_in(self._texts(), inputs))(inputs)
        field_files = self._field_files(inputs, outputs)
        fillings = rounded | {name: file for name, file in field_files.items() if name in self._fields}
        if os.path.samefile(folder, os.curdir):
            folder = Path()  # which still holds if the campaign's folder is moved during the run
        programs, data = self._named_files()
        for name in (*self.support, *data):
            self._support_files.copy_in(self.home, name, folder)
        self._support_files.link_in(folder)
        self._write_inputs(folder, rounded, fillings)
        env = {name: fill(value, fillings) for name, value in self.env.items()}
        with self._support_files.watching_originals():
            self._execute(filled_arguments(self.arguments, programs, self.home, fillings), folder, env)

        result = self._read_results(folder, outputs)
        is_by_position = depends_on_order(result, self._by_file(outputs).values(), partial(self._read_results, folder))
        if self.clean and all(self._is_usable(name, value) for name, value in result.items()):
            remove_all_but_logs(folder)
        return ByPosition(rounded | result) if is_by_position else rounded | result

    def _is_usable(self, name: str, value: object) -> bool:
        """Whether an output is a field, a listed class or a finite number, so that its files are not needed."""
        if name in self._classes:
            return choice_meant(str(value).strip(), self._classes[name]) is not None
        return name in self._fields or (isinstance(value, int | float) and math.isfinite(value))

    def _field_files(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> dict[str, str]:
        """The file of each input field, and of each field in `arrays`."""
        unplaced = [name for name in self._fields if name in inputs and name not in self.arrays]
        told = names_used(self._texts(), unplaced)
        # A field's own file may replace a support file of that name, and a program may update it as its output.
        supplied = [str(place_of(name)) for name in (*self.support, *self.link)]
        replaceable = {f"{name}.csv" for name in unplaced} & {*supplied, *map(self._file_of, outputs)}
        taken = [file for file in (*self._files_written(), *supplied) if file not in replaceable]
        return files_for_fields(unplaced, taken, unannounced=set(unplaced) - told) | self.arrays

    def _by_file(self, outputs: Sequence[str]) -> dict[str, list[str]]:
        """The outputs that are read from each file."""
        by_file: dict[str, list[str]] = {}
        for name in outputs:
            by_file.setdefault(self._file_of(name), []).append(name)
        return by_file

    def reread(self, outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        """Read outputs from the files that an earlier run left, without running the program again.

        Parameters
        ----------
        outputs
            The names of the outputs to read.
        folder
            The earlier run's folder.

        Returns
        -------
        dict
            The outputs by name.

        Raises
        ------
        SimulatorError
            If the folder does not hold one of the outputs.
        """
        for file in map(self._file_of, outputs):
            if self._support_files.is_linked(file) and (folder / file).is_symlink():
                raise SimulatorError(
                    f'"{file}" is one of your linked input files, and not a result that the run wrote.'
                )
            copied = any(Path(file).is_relative_to(name) for name in self.support) and (self.home / file).is_file()
            if copied and (folder / file).is_file() and filecmp.cmp(self.home / file, folder / file, shallow=False):
                raise SimulatorError(
                    f'"{file}" is an unchanged copy of one of your files, and not a result of the run.'
                )
        return self._read_results(folder, outputs)

    def _write_inputs(self, folder: Path, values: Mapping[str, Any], fillings: Mapping[str, Any]) -> None:
        """`fillings` are what the placeholders get: the `values`, with each field's file in its place."""
        for name in filter(None, (self.output, *self.arrays.values())):
            prepare_new_file(folder, name)  # a copy among the support files must not pass for this run's result
        fields = {name: field for name, field in values.items() if name in self._fields}
        new_files = NewFiles(folder)
        for name, field in fields.items():
            write_array(new_files.prepare(fillings[name]), name, self._fields[name], field)
        for name, template in self._templates().items():
            template.write(new_files.prepare(name), fillings)
        if self.json_input:
            as_lists = {name: getattr(field, "values", field).tolist() for name, field in fields.items()}
            new_files.prepare(self.json_input).write_text(json.dumps({**values, **as_lists}))

    def _execute(self, arguments: list[str], folder: Path, env: dict[str, str]) -> None:
        results = [self.output or STDOUT, *self.arrays.values()]
        background = None if isinstance(self.background, str) else self.background
        execute(
            arguments, folder, name=self.arguments[0], env=env, stdin=self.stdin, results=results, background=background
        )

    def _read_results(self, folder: Path, outputs: Sequence[str]) -> dict[str, object]:
        """Read these outputs, each file once."""
        result: dict[str, object] = {}
        for file, names in self._by_file(outputs).items():
            wanted = {name: self._fields.get(name, ()) for name in names}
            if not (folder / file).is_file():
                raise SimulatorError(
                    f'"{self.arguments[0]}" exited with status 0, but wrote no "{file}" in the run\'s folder. '
                    "Check that output and arrays name the files that the program writes."
                )
            result |= read_outputs(
                folder, file, wanted, parser=self.parser, patterns=self.patterns, classes=self._classes
            )
        return result


def _as_list_of_paths(names: str | Sequence[str]) -> list[str]:
    """One path or several, as a list of text."""
    return [os.fspath(name) for name in ([names] if isinstance(names, str | Path) else names)]
