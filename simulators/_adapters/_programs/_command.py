"""External programs as simulators."""

import codecs
import copy
import filecmp
import json
import math
import os
import re
import shlex
import shutil
import signal
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from .._errors import DefinitionError, RunInterruptedError, SimulatorError, hint
from .._outputs import PARSERS, from_binary, from_text, is_binary, parse_outputs, write_array
from . import _placeholders
from ._imports import imported_by, modules_in
from ._processes import run_program
from ._room import DiskWatch, require_whole

LOGS = ("stdout.log", "stderr.log")
LARGEST_OUTPUT, LARGEST_ARRAYS = 64 * 2**20, 512 * 2**20  # bytes
_FROM_OUTSIDE = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh")
_BACKGROUND = 15.0  # seconds
_SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar")


def _encoding(data: bytes, default: str) -> str:
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else default


def _names(names: str | Sequence[str]) -> list[str]:
    return [os.fspath(name) for name in ([names] if isinstance(names, str | Path) else names)]


class Command:
    """A program, started without a shell in the run's own folder.

    Inputs replace `{name}` in `arguments`, `env` and `templates`, or are written to the file `json_input`.
    `templates` is a list of files, or maps each file to write to its template. `files` are copied in as they
    are. `stdin` names a file in the run's folder to feed to the program.

    Outputs are read from the file `output`, or else from stdout, by `parser` ("auto", "pairs", "json" or
    "table") or by `patterns`: a regular expression with one group for each output. With `clean`, a run that
    succeeds keeps only its logs. Relative paths start from `home`.

    `arrays` maps a field to the file that it is written to or read from: `.npy`, `.nc`, or else a table. Otherwise one
    that the program reads is in NAME.csv, which `{NAME}` stands for, and one that it writes is with the other outputs.

    Processes that the program leaves running get `background` seconds to finish, or the run fails. With
    "ignore", the outputs are read at once.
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
        background: float | Literal["ignore"] = _BACKGROUND,
        home: str | Path | None = None,
        arrays: Mapping[str, str] | None = None,
    ) -> None:
        try:
            self.arguments = shlex.split(arguments) if isinstance(arguments, str) else [str(a) for a in arguments]
        except ValueError as error:
            raise DefinitionError(f"Cannot split the command into arguments: {error}.") from None
        if not isinstance(templates, Mapping):
            templates = {re.sub(r"\.(template|tmpl|tpl)$", "", Path(name).name): name for name in _names(templates)}
        self.templates, self.support = dict(templates), _names(files)
        self.json_input, self.stdin, self.output = json_input, stdin, output
        self.parser, self.patterns, self.clean = parser, dict(patterns or {}), clean
        self.env = {name: str(value) for name, value in (env or {}).items()}
        self.home = Path(home or ".").absolute()
        self.background, self.arrays = background, {name: os.fspath(file) for name, file in (arrays or {}).items()}
        self._fields: dict[str, Sequence[str]] = {}
        self._pinned: dict[str, tuple[str, str, int]] | None = None
        if background != "ignore" and not (isinstance(background, int | float) and background >= 0):
            raise DefinitionError(f'background is a number of seconds, or "ignore", not {background!r}.')
        if not self.arguments:
            raise DefinitionError("The command is empty.")
        if parser not in PARSERS:
            raise DefinitionError(f'There is no parser "{parser}". {hint(parser, PARSERS)}')
        for name in self._written():
            if not self._inside(name):
                raise DefinitionError(f'"{name}" must be a path inside the run\'s folder, so that runs stay apart.')
        for name in (*self.templates.values(), *self.support):
            if not os.path.exists(self.home / name):
                raise DefinitionError(f"There is no file {self.home / name}.")

    @staticmethod
    def _inside(name: str) -> bool:
        return not os.path.isabs(name) and ".." not in Path(name).parts

    def _written(self) -> list[str]:
        return [
            os.path.normpath(name)
            for name in (*self.templates, *self.arrays.values(), self.json_input, self.output)
            if name
        ]

    def _named_files(self) -> tuple[list[str], list[str]]:
        """Files in `home` that the command names: programs, which run where they are, and data, which is copied."""
        programs: list[str] = []
        data: list[str] = []
        for position, name in enumerate([*self.arguments, self.stdin or ""]):
            if os.path.isabs(name) or os.path.normpath(name) in self._written() or not os.path.isfile(self.home / name):
                continue
            if position == 0 and "/" not in name and shutil.which(name):
                continue
            in_place = position == 0 or name.lower().endswith(_SCRIPTS) or not self._inside(name)
            (programs if in_place else data).append(name)
        return programs, data

    def _templates(self) -> dict[str, tuple[str, str, int]]:
        """Each template's text, encoding and permissions. Bytes that are not UTF-8 pass through unchanged."""
        if self._pinned is not None:
            return self._pinned
        templates = {}
        for name, source in self.templates.items():
            try:
                data, mode = (self.home / source).read_bytes(), (self.home / source).stat().st_mode & 0o777
                encoding = _encoding(data, "utf-8")
                templates[name] = data.decode(encoding, "surrogateescape"), encoding, mode
            except (OSError, UnicodeError) as error:
                raise DefinitionError(f"Cannot read the template {self.home / source}: {error}.") from None
        return templates

    def _texts(self) -> list[str]:
        return [*self.arguments, *self.env.values(), *(text for text, _, _ in self._templates().values())]

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        used = _placeholders.used(self._texts(), inputs)
        unsent = [name for name in inputs if name not in used and name not in self.arrays]
        if unsent and not self.json_input:
            raise DefinitionError(
                f'The program never gets "{unsent[0]}". Put {{{unsent[0]}}} in an argument or a template, '
                "or set json_input."
            )
        for name, pattern in self.patterns.items():
            if name not in outputs:
                raise DefinitionError(f'There is a pattern for "{name}", which is not an output. {hint(name, outputs)}')
            try:
                groups = re.compile(pattern).groups
            except (re.error, RecursionError, OverflowError) as error:
                raise DefinitionError(f'The pattern for "{name}" is not a regular expression: {error}.') from None
            if groups != 1:
                raise DefinitionError(f'The pattern for "{name}" needs exactly one group, around the number.')

    def with_fields(self, dims: Mapping[str, Sequence[str]]) -> "Command":
        for name in (name for name in self.arrays if name not in dims):
            raise DefinitionError(
                f'arrays names "{name}", which is none of its fields. Declare its dims among the variables.'
            )
        for name, spec in _placeholders.Rounding.within(self._texts(), dims).formats if dims else ():
            raise DefinitionError(
                f'"{name}" is a field, so {{{name}:{spec}}} cannot format it. {{{name}}} is its file.'
            )
        for name in self.patterns.keys() & dims:
            raise DefinitionError(f'"{name}" is a field, so it cannot be read by a pattern.')
        if not dims:
            return self
        command = copy.copy(self)
        command._fields = dict(dims)
        return command

    def check_text(self, names: Sequence[str]) -> None:
        for name, spec in _placeholders.Rounding.within(self._texts(), names).formats:
            raise DefinitionError(f'"{name}" is text, so {{{name}:{spec}}} cannot format it. Write {{{name}}}.')

    def files(self) -> list[Path]:
        programs, data = self._named_files()
        beside = [path for name in programs if name.endswith(".py") for path in modules_in((self.home / name).parent)]
        templates = self.templates.values() if self._pinned is None else ()
        return [*(self.home / name for name in (*programs, *data, *templates, *self.support)), *beside]

    def sources(self) -> list[Path]:
        """Where no script is named, programs count even if they are installed."""
        programs, data = self._named_files()
        scripts = [a for a in self.arguments if os.path.isabs(a) and a.lower().endswith(_SCRIPTS) and os.path.isfile(a)]
        code = [self.home / name for name in (*programs, *scripts)]
        code += [module for path in code if path.suffix == ".py" for module in imported_by([path], path.parent)]
        # Past the first, an argument may be what a launcher such as mpirun starts.
        named = [a for k, a in enumerate(self.arguments) if not code or (k and os.path.isabs(a))]
        code += [
            Path(found) for name in named if ("/" not in name or os.path.isabs(name)) and (found := shutil.which(name))
        ]
        return [*code, *(self.home / name for name in (*data, *self.support))]

    def identity(self) -> object:
        texts = {name: text for name, (text, _, _) in self._templates().items()}
        reading = [self.output, self.parser, self.patterns, *([self.arrays] if self.arrays else [])]
        return [self.arguments, self.env, texts, self.json_input, self.stdin, reading, self.sources()]

    def pinned(self) -> "Command":
        """A copy that holds its templates as they are now."""
        command = copy.copy(self)
        command._pinned = self._templates()
        return command

    def rounding(self, inputs: Sequence[str]) -> Callable[[Mapping[str, Any]], dict[str, Any]] | None:
        rounding = _placeholders.Rounding.within(self._texts(), inputs)
        return rounding if rounding.formats else None

    def run(self, inputs: Mapping[str, Any], outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        used = _placeholders.Rounding.within(self._texts(), inputs)(inputs)
        sent = used | {
            name: self.arrays.get(name, f"{name}.csv") for name in self._fields if name in (*inputs, *self.arrays)
        }
        if os.path.samefile(folder, os.curdir):
            folder = Path()  # which still holds if the campaign's folder is moved during the run
        programs, data = self._named_files()
        self._prepare(folder, used, sent, [*self.support, *data])
        fills = [
            _placeholders.fill_script if self._is_script(k) else _placeholders.fill for k in range(len(self.arguments))
        ]
        arguments = [
            str(self.home / a) if a in programs else fill(a, sent)
            for a, fill in zip(self.arguments, fills, strict=True)
        ]
        self._execute(arguments, folder, {name: _placeholders.fill(value, sent) for name, value in self.env.items()})
        result = self._results(folder, outputs)
        scalars = (value for name, value in result.items() if name not in self._fields)
        if self.clean and all(isinstance(value, int | float) and math.isfinite(value) for value in scalars):
            for path in [path for path in folder.iterdir() if path.name not in LOGS]:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        return used | result

    def reread(self, outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        for file in {self.arrays.get(name, self.output or LOGS[0]) for name in outputs}:
            copied = any(Path(file).is_relative_to(name) for name in self.support) and (self.home / file).is_file()
            if copied and (folder / file).is_file() and filecmp.cmp(self.home / file, folder / file, shallow=False):
                raise SimulatorError(f'"{file}" is a copy of a support file, and no result.')
        return self._results(folder, outputs)

    def _is_script(self, position: int) -> bool:
        """Whether this argument is what follows a shell's -c."""
        before = self.arguments[:position]
        return bool(before and re.fullmatch(r"-[a-z]*c[a-z]*", before[-1])) and any(
            Path(a).name in _SHELLS for a in before
        )

    def _prepare(self, folder: Path, used: Mapping[str, Any], sent: Mapping[str, Any], support: list[str]) -> None:
        """`sent` is what the placeholders get: the values `used`, with each field's file in its place."""

        def place(name: str) -> Path:
            path = folder / (name if self._inside(name) else Path(name).name)
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_file():
                path.unlink()
            return path

        for name in support:
            if not (self.home / name).is_dir():
                shutil.copy(self.home / name, place(name))
            elif folder.resolve().is_relative_to((self.home / name).resolve()):
                raise SimulatorError(f'The support folder "{name}" holds the runs themselves. List its files.')
            else:
                shutil.copytree(self.home / name, place(name), dirs_exist_ok=True)
        for name in filter(None, (self.output, *self.arrays.values())):
            place(name)  # a copy among the support files must not pass for this run's result
        fields = {name: values for name, values in used.items() if name in self._fields}
        for name, values in fields.items():
            write_array(place(sent[name]), name, self._fields[name], values)
        for name, (text, encoding, mode) in self._templates().items():
            place(name).write_bytes(_placeholders.fill(text, sent).encode(encoding, "surrogateescape"))
            (folder / name).chmod(mode)
        if self.json_input:
            place(self.json_input).write_text(
                json.dumps({**used, **{name: getattr(v, "values", v).tolist() for name, v in fields.items()}})
            )

    def _execute(self, arguments: list[str], folder: Path, env: dict[str, str]) -> None:
        disk, background = DiskWatch(folder), None if isinstance(self.background, str) else self.background
        streams = folder / (self.stdin or os.devnull), folder / LOGS[0], folder / LOGS[1]
        status = run_program(
            arguments, folder, env=os.environ | env, streams=streams, background=background, look=disk.look
        )
        disk.require_room([folder / name for name in (self.output or LOGS[0], *self.arrays.values())])
        if not status:
            return
        name, number = self.arguments[0], -status if status < 0 else status - 128  # as a shell reports its child's end
        if number in _FROM_OUTSIDE:
            raise RunInterruptedError(f'"{name}" was ended by {signal.Signals(number).name}.')
        ending = _tail(folder / LOGS[1]) or _tail(folder / LOGS[0])
        how = f"exited with status {status}" if status > 0 else f"was killed by a signal ({signal.strsignal(number)})"
        raise SimulatorError(f'"{name}" {how}' + (f": {ending}" if ending else "."))

    def _results(self, folder: Path, outputs: Sequence[str]) -> dict[str, Any]:
        by_file: dict[str, dict[str, Sequence[str]]] = {}
        for name in outputs:
            by_file.setdefault(self.arrays.get(name, self.output or LOGS[0]), {})[name] = self._fields.get(name, ())
        result: dict[str, Any] = {}
        for file, wanted in by_file.items():
            fields = {name: dims for name, dims in wanted.items() if dims}
            if is_binary(data := self._read(folder, file, LARGEST_ARRAYS if fields else LARGEST_OUTPUT)):
                result |= from_binary(file, data, wanted)
                continue
            require_whole(Path(file).name, data)
            text = re.sub(r"\r\n?", "\n", data.decode(_encoding(data, "utf-8-sig"), "replace"))
            if scalars := [name for name in wanted if name not in fields]:
                result |= parse_outputs(text, scalars, self.parser, self.patterns)
            result |= from_text(text, fields) if fields else {}
        return result

    def _read(self, folder: Path, file: str, largest: int) -> bytes:
        if not (path := folder / file).is_file():
            raise SimulatorError(f'"{self.arguments[0]}" exited with status 0, but wrote no "{file}".')
        if path.stat().st_size > largest:
            raise SimulatorError(f"{path.name} is over {largest >> 20} MB. Write the outputs to a smaller file.")
        return path.read_bytes()


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 400, 0))
        return " / ".join(file.read().decode(errors="replace").strip().splitlines()[-3:])
