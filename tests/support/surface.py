"""The public names, parameters and flags of the installed linkgasp, as plain values."""

import dataclasses
import inspect
import json

from typer.main import get_command

import emulation
import orchestrator
import simulators
from orchestrator import plots
from orchestrator._cli import app


def parameters(function):
    """Name, kind and default. A required parameter has the default None, and any other has its repr."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = dir(Exception) if issubclass(cls, Exception) else ()
    return [name for name in sorted({*dir(cls), *fields}) if not name.startswith("_") and name not in inherited]


def names():
    found = {}
    for module in (emulation, orchestrator, simulators, plots):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            protocol = getattr(value, "_is_protocol", False)
            found[path] = parameters(value) if callable(value) and not protocol else []
            for member in members(value) if inspect.isclass(value) else ():
                attribute = getattr(value, member, None)
                found[f"{path}.{member}"] = parameters(attribute) if callable(attribute) else []
    return found


def commands():
    root = get_command(app)
    return {
        name: {
            "arguments": [p.required for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: [p.required, p.is_flag, p.multiple, repr(p.default)]
                for p in command.params
                if p.param_type_name == "option"
                for flag in p.opts
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in {**names(), "commands": commands()}.items())
    print("{\n" + ",\n".join(lines) + "\n}")
