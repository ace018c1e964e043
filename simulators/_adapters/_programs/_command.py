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
import shutil
import signal
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..._errors import DefinitionError, RunInterruptedError, SimulatorError, hint
from ..._outputs import PARSERS, write_array
from ..._switches import checked_switch
from .._edition import first_edition
from .._imports import modules_in, with_imported_files
from .._order import ByPosition, in_key_order
from ._file_names import files_for_fields
from ._full_disk import DiskWatch
from ._order_probe import depends_on_order
from ._placeholders import Rounding, dollar_warnings, fill, fill_script, formats_in, names_used
from ._processes import Streams, run_program
from ._run_files import STDERR, STDOUT, prepare_new_file, read_outputs, remove_all_but_logs, stays_inside, tail_of_logs
from ._support_files import SupportFiles, data_by_place, place_of
from ._templates import Template

# By default, the processes that a program leaves running get this long to finish writing its output.
_BACKGROUND_SECONDS = 15.0

_SIGNALS_FROM_OUTSIDE = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh")
_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar")


class _NamedFiles(NamedTuple):
    """The files in `home` that a command names."""

    programs: list[str]  # which run where they are
    data: list[str]  # which are copied to the run's folder


class Command:
    """A program, which is started without a shell in the run's own folder.

    Inputs replace `{name}` in `arguments`, `env` and `templates`. `{name:as-is}` is written as `{name}` itself.

    Parameters
    ----------
    arguments
        The program and its arguments, as a list or as one line to split.
    templates
        Files to fill in, or a mapping from each file to write to its template.
    files
        Files and folders that are copied in as they are.
    json_input
        A file to write the inputs to, as one JSON object.
    stdin
        A file in the run's folder to feed to the program.
    output
        The file to read the outputs from. The default is stdout.
    parser
        "auto", "pairs", "json" or "table".
    patterns
        For an output, a regular expression that finds it, with one group around the number.
    env
        Further environment variables.
    clean
        Whether a run that succeeds keeps only its logs.
    background
        The seconds that processes which the program leaves running get to finish, or the run fails. With "ignore",
        the outputs are read at once.
    home
        The folder that relative paths start from.
    arrays
        For a field, the file that it is written to or read from: `.npy`, `.nc`, or else a table. Without that, an
        input field is written to a CSV file, which `{NAME}` stands for, and an output field is read with the rest.
    link
        Large files and folders that the program only reads. Each run gets links to them, and not copies.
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
            raise DefinitionError(f"Cannot split the command into arguments: {error}.") from None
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
        self._pinned: dict[str, Template] | None = None
        self._support_files = SupportFiles(self.home, copied=self.support, linked=self.link)
        self._check_settings()

    def _check_settings(self) -> None:
        if self.background != "ignore" and not (isinstance(self.background, int | float) and self.background >= 0):
            raise DefinitionError(f'background is a number of seconds, or "ignore", not {self.background!r}.')
        if not self.arguments:
            raise DefinitionError("The command is empty.")
        if self.parser not in PARSERS:
            raise DefinitionError(f'There is no parser "{self.parser}". {hint(self.parser, PARSERS)}')
        for name in self._files_written():
            if not stays_inside(name):
                raise DefinitionError(f'"{name}" must be a path inside the run\'s folder, so that runs stay apart.')
        for name in (*self.templates.values(), *self.support, *self.link):
            if not os.path.exists(self.home / name):
                raise DefinitionError(f"There is no file {self.home / name}.")
        for name in self.link:
            if str(place_of(name)) in (*self._files_written(), STDOUT, STDERR):
                raise DefinitionError(f'"{name}" cannot be linked, since each run writes a file of that name.')

    def _files_written(self) -> list[str]:
        """The files that each run writes anew."""
        names = (*self.templates, *self.arrays.values(), self.json_input, self.output)
        return [os.path.normpath(name) for name in names if name]

    def _named_files(self) -> _NamedFiles:
        named = _NamedFiles(programs=[], data=[])
        for position, name in enumerate([*self.arguments, self.stdin or ""]):
            if (
                os.path.isabs(name)
                or os.path.normpath(name) in self._files_written()
                or not os.path.isfile(self.home / name)
            ):
                continue
            if position == 0 and "/" not in name and shutil.which(name):  # the installed program is meant
                continue
            if position == 0 or name.lower().endswith(_SCRIPT_SUFFIXES) or not stays_inside(name):
                named.programs.append(name)
            elif not self._support_files.is_linked(name):
                named.data.append(name)
        return named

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
        """Require that the program gets every input, and that each pattern can find an output."""
        used = names_used(self._texts(), inputs)
        for name in inputs:
            if name not in used and name not in self.arrays and not self.json_input:
                raise DefinitionError(
                    f'The program never gets "{name}". Put {{{name}}} in an argument or a template, or set json_input.'
                )
        self._warn_of_dollars(inputs)
        for name, pattern in self.patterns.items():
            if name not in outputs:
                raise DefinitionError(f'There is a pattern for "{name}", which is not an output. {hint(name, outputs)}')
            try:
                groups = re.compile(pattern).groups
            except (re.error, RecursionError, OverflowError) as error:
                raise DefinitionError(f'The pattern for "{name}" is not a regular expression: {error}.') from None
            if groups != 1:
                raise DefinitionError(f'The pattern for "{name}" needs exactly one group, around the number.')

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
        """Say that the order of the model's inputs decides nothing, since each placeholder names its own."""
        return True

    def with_fields(self, dims: Mapping[str, Sequence[str]]) -> "Command":
        """A copy that knows these variables to be fields. None of them may have a format or a pattern."""
        for name in self.arrays:
            if name not in dims:
                raise DefinitionError(
                    f'arrays names "{name}", which is none of its fields. Declare its dims among the variables.'
                )
        if not dims:
            return self
        formats = formats_in(self._texts(), dims)
        if formats:
            name, spec = formats[0]
            raise DefinitionError(
                f'"{name}" is a field, so {{{name}:{spec}}} cannot format it. {{{name}}} is its file.'
            )
        for name in self.patterns:
            if name in dims:
                raise DefinitionError(f'"{name}" is a field, so it cannot be read by a pattern.')
        command = copy.copy(self)
        command._fields = dict(dims)
        return command

    def check_text(self, names: Sequence[str]) -> None:
        """Require that no placeholder formats these variables, whose values are text."""
        formats = formats_in(self._texts(), names)
        if formats:
            name, spec = formats[0]
            raise DefinitionError(f'"{name}" is text, so {{{name}:{spec}}} cannot format it. Write {{{name}}}.')

    def files(self) -> list[Path]:
        """What a worker needs: the files that the command names, and the modules beside its Python scripts."""
        programs, data = self._named_files()
        beside = [path for name in programs if name.endswith(".py") for path in modules_in((self.home / name).parent)]
        templates = self.templates.values() if self._pinned is None else ()
        return [*(self.home / name for name in (*programs, *data, *templates, *self.support)), *beside]

    def linked_paths(self) -> list[Path]:
        """The files that runs use where they are. None of them is ever sent to a worker."""
        return self._support_files.linked_files()

    def sources(self) -> list[Path]:
        """The files that decide the results. Where no script is named, programs count even if they are installed."""
        return [*self._code(), *(self.home / name for name in (*self._named_files().data, *self.support, *self.link))]

    def _code(self) -> list[Path]:
        programs = self._named_files().programs
        scripts = [name for name in self.arguments if _is_absolute_script(name)]
        code = [self.home / name for name in (*programs, *scripts)]
        code += [module for path in code if path.suffix == ".py" for module in with_imported_files([path], path.parent)]
        # Past the first, an argument may be what a launcher such as mpirun starts.
        commands = [name for name in self.arguments[1:] if os.path.isabs(name)] if code else self.arguments
        found = [shutil.which(name) for name in commands if "/" not in name or os.path.isabs(name)]
        installed = [Path(path) for path in found if path]
        return [*code, *installed]

    def identity(self) -> object:
        """What the digest is made from. Journals store that, so the order here must stay."""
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
        """A copy that holds its templates, and the lists of its folders' files, as they are at this moment."""
        command = copy.copy(self)
        command._pinned = self._templates()
        command._support_files = self._support_files.pinned(self.home, self.support)
        return command

    def rounding(self, inputs: Sequence[str]) -> Callable[[Mapping[str, Any]], dict[str, Any]] | None:
        """A function that rounds these inputs as their placeholders will, or None if none has a format."""
        formats = formats_in(self._texts(), inputs)
        return Rounding(formats) if formats else None

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        """Run the program in `folder`. The result has the outputs, and the inputs as they were rounded."""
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
            self._execute(self._filled_arguments(programs, fillings), folder, env)

        result = self._read_results(folder, outputs)
        is_by_position = depends_on_order(result, self._by_file(outputs).values(), partial(self._read_results, folder))
        scalars = [value for name, value in result.items() if name not in self._fields]
        if self.clean and all(isinstance(value, int | float) and math.isfinite(value) for value in scalars):
            remove_all_but_logs(folder)
        return ByPosition(rounded | result) if is_by_position else rounded | result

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
        """These outputs, from the folder of an earlier run."""
        for file in map(self._file_of, outputs):
            if self._support_files.is_linked(file) and (folder / file).is_symlink():
                raise SimulatorError(f'"{file}" is a link to a support file, and no result.')
            copied = any(Path(file).is_relative_to(name) for name in self.support) and (self.home / file).is_file()
            if copied and (folder / file).is_file() and filecmp.cmp(self.home / file, folder / file, shallow=False):
                raise SimulatorError(f'"{file}" is a copy of a support file, and no result.')
        return self._read_results(folder, outputs)

    def _write_inputs(self, folder: Path, values: Mapping[str, Any], fillings: Mapping[str, Any]) -> None:
        """`fillings` are what the placeholders get: the `values`, with each field's file in its place."""
        for name in filter(None, (self.output, *self.arrays.values())):
            prepare_new_file(folder, name)  # a copy among the support files must not pass for this run's result
        fields = {name: field for name, field in values.items() if name in self._fields}
        written: list[Path] = []

        def new_file(name: str) -> Path:
            if (folder / name).exists() and any((folder / name).samefile(path) for path in written):
                raise DefinitionError(
                    f'Two of the program\'s inputs would be written to "{name}", or to names that this disk takes for '
                    "the same. Rename one."
                )
            written.append(prepare_new_file(folder, name))
            return written[-1]

        for name, field in fields.items():
            write_array(new_file(fillings[name]), name, self._fields[name], field)
        for name, template in self._templates().items():
            template.write(new_file(name), fillings)
        if self.json_input:
            as_lists = {name: getattr(field, "values", field).tolist() for name, field in fields.items()}
            new_file(self.json_input).write_text(json.dumps({**values, **as_lists}))

    def _filled_arguments(self, programs: Sequence[str], fillings: Mapping[str, object]) -> list[str]:
        filled = []
        for position, argument in enumerate(self.arguments):
            if argument in programs:
                filled.append(str(self.home / argument))
            elif _ends_in_shell_option(self.arguments[:position]):
                filled.append(fill_script(argument, fillings))
            else:
                filled.append(fill(argument, fillings))
        return filled

    def _execute(self, arguments: list[str], folder: Path, env: dict[str, str]) -> None:
        """Run the program, and raise unless it succeeded with room on the disk."""
        disk = DiskWatch(folder)
        status = run_program(
            arguments,
            folder,
            env=os.environ | env,
            streams=Streams(folder / (self.stdin or os.devnull), folder / STDOUT, folder / STDERR),
            background=None if isinstance(self.background, str) else self.background,
            look=disk.note_if_full,
        )
        disk.require_room([folder / name for name in (self.output or STDOUT, *self.arrays.values())])
        if status != 0:
            raise _exit_error(self.arguments[0], status, folder)

    def _read_results(self, folder: Path, outputs: Sequence[str]) -> dict[str, object]:
        """Read these outputs, each file once."""
        result: dict[str, object] = {}
        for file, names in self._by_file(outputs).items():
            wanted = {name: self._fields.get(name, ()) for name in names}
            if not (folder / file).is_file():
                raise SimulatorError(f'"{self.arguments[0]}" exited with status 0, but wrote no "{file}".')
            result |= read_outputs(folder, file, wanted, parser=self.parser, patterns=self.patterns)
        return result


def _as_list_of_paths(names: str | Sequence[str]) -> list[str]:
    """One path or several, as a list of text."""
    return [os.fspath(name) for name in ([names] if isinstance(names, str | Path) else names)]


def _is_absolute_script(argument: str) -> bool:
    return os.path.isabs(argument) and argument.lower().endswith(_SCRIPT_SUFFIXES) and os.path.isfile(argument)


def _ends_in_shell_option(arguments: Sequence[str]) -> bool:
    """Whether these arguments end in a shell's -c, so that the next is a script."""
    # The c may be among other short options: "-c" and "-euc" match, and "--norc" does not.
    if not arguments or not re.fullmatch(r"-[a-z]*c[a-z]*", arguments[-1]):
        return False
    return any(Path(argument).name in _SHELLS for argument in arguments)


def _exit_error(program: str, status: int, folder: Path) -> SimulatorError:
    """The error for an exit status that is not zero."""
    signal_number = -status if status < 0 else status - 128  # the second is how a shell reports its child's end
    if signal_number in _SIGNALS_FROM_OUTSIDE:
        return RunInterruptedError(f'"{program}" was ended by {signal.Signals(signal_number).name}.')
    if status > 0:
        how = f"exited with status {status}"
    else:
        how = f"was killed by a signal ({signal.strsignal(signal_number)})"
    words = tail_of_logs(folder)
    return SimulatorError(f'"{program}" {how}: {words}' if words else f'"{program}" {how}.')
