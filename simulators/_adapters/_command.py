"""External programs as simulators."""

import codecs
import json
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import DefinitionError, SimulatorError, hint
from .._outputs import PARSERS, parse_outputs
from . import _placeholders
from ._python import modules_in

LOGS = ("stdout.log", "stderr.log")
LARGEST_OUTPUT = 64 * 2**20  # bytes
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
        home: str | Path | None = None,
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
        if not self.arguments:
            raise DefinitionError("The command is empty.")
        if parser not in PARSERS:
            raise DefinitionError(f'There is no parser "{parser}". {hint(parser, PARSERS)}')
        for name in self._written():
            if not self._inside(name):
                raise DefinitionError(f'"{name}" must be a path inside the run\'s folder, so that runs stay apart.')
        for name in (*self.templates.values(), *self.support):
            if not (self.home / name).exists():
                raise DefinitionError(f"There is no file {self.home / name}.")

    @staticmethod
    def _inside(name: str) -> bool:
        return not os.path.isabs(name) and ".." not in Path(name).parts

    def _written(self) -> list[str]:
        return [os.path.normpath(name) for name in (*self.templates, self.json_input, self.output) if name]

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

    def _template_texts(self) -> dict[str, tuple[str, str]]:
        """Each template's text and encoding. Bytes that are not UTF-8 pass through unchanged."""
        sources = {name: (self.home / source).read_bytes() for name, source in self.templates.items()}
        encodings = {name: _encoding(data, "utf-8") for name, data in sources.items()}
        return {name: (sources[name].decode(code, "surrogateescape"), code) for name, code in encodings.items()}

    def _texts(self) -> list[str]:
        return [*self.arguments, *self.env.values(), *(text for text, _ in self._template_texts().values())]

    def check(self, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        unsent = [name for name in inputs if name not in _placeholders.used(self._texts(), inputs)]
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
            except re.error as error:
                raise DefinitionError(f'The pattern for "{name}" is not a regular expression: {error}.') from None
            if groups != 1:
                raise DefinitionError(f'The pattern for "{name}" needs exactly one group, around the number.')

    def files(self) -> list[Path]:
        programs, data = self._named_files()
        beside = [path for name in programs if name.endswith(".py") for path in modules_in((self.home / name).parent)]
        return [*(self.home / name for name in (*programs, *data, *self.templates.values(), *self.support)), *beside]

    def run(self, inputs: Mapping[str, float], outputs: Sequence[str], folder: Path) -> dict[str, Any]:
        sent = _placeholders.as_sent(self._texts(), inputs)
        programs, data = self._named_files()
        self._prepare(folder, sent, [*self.support, *data])
        arguments = [str(self.home / a) if a in programs else _placeholders.fill(a, sent) for a in self.arguments]
        self._execute(arguments, folder, {name: _placeholders.fill(value, sent) for name, value in self.env.items()})
        result = parse_outputs(self._read(folder), outputs, self.parser, self.patterns)
        if self.clean and all(isinstance(value, int | float) and math.isfinite(value) for value in result.values()):
            for path in [path for path in folder.iterdir() if path.name not in LOGS]:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        return sent | result

    def _prepare(self, folder: Path, sent: Mapping[str, float], support: list[str]) -> None:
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
        if self.output:
            place(self.output)  # a copy among the support files must not pass for this run's result
        for name, (text, encoding) in self._template_texts().items():
            place(name).write_bytes(_placeholders.fill(text, sent).encode(encoding, "surrogateescape"))
            shutil.copymode(self.home / self.templates[name], folder / name)
        if self.json_input:
            place(self.json_input).write_text(json.dumps(sent))

    def _execute(self, arguments: list[str], folder: Path, env: dict[str, str]) -> None:
        name = self.arguments[0]
        with (
            open(folder / self.stdin if self.stdin else os.devnull, "rb") as stdin,
            open(folder / LOGS[0], "ab") as stdout,
            open(folder / LOGS[1], "ab") as stderr,
        ):
            try:
                status = subprocess.call(
                    arguments, cwd=folder, env=os.environ | env, stdin=stdin, stdout=stdout, stderr=stderr
                )
            except OSError as error:
                remedy = (
                    "Make it executable." if isinstance(error, PermissionError) else "Check its path and any #! line."
                )
                raise SimulatorError(f'Cannot start "{name}": {error.strerror}. {remedy}') from None
        if status:
            ending = _tail(folder / LOGS[1]) or _tail(folder / LOGS[0])
            how = (
                f"exited with status {status}"
                if status > 0
                else f"was killed by a signal ({signal.strsignal(-status)})"
            )
            raise SimulatorError(f'"{name}" {how}' + (f": {ending}" if ending else "."))

    def _read(self, folder: Path) -> str:
        path = folder / (self.output or LOGS[0])
        if not path.is_file():
            raise SimulatorError(f'"{self.arguments[0]}" exited with status 0, but wrote no "{self.output}".')
        if path.stat().st_size > LARGEST_OUTPUT:
            raise SimulatorError(f"{path.name} is over {LARGEST_OUTPUT >> 20} MB. Write the outputs to a smaller file.")
        data = path.read_bytes()
        return re.sub(r"\r\n?", "\n", data.decode(_encoding(data, "utf-8-sig"), "replace"))


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 400, 0))
        return " / ".join(file.read().decode(errors="replace").strip().splitlines()[-3:])
