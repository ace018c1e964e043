"""A model's adapter, from the keys of its table that are not the model's own.

One key, such as `python` or `command`, names the kind of adapter and gives its first argument. The other keys are
keywords of its constructor, whose signature is what they are checked against.
"""

import json
from collections.abc import Mapping
from inspect import Parameter
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from simulators import Adapter, DefinitionError, adapters, hint
from simulators._support import signature_of

from .._errors import CampaignError
from .._toml import TomlTable
from ._keys import ModelTable

# Release 0.1 passed these keys to the adapter, before they became a model's own.
_FORMERLY_THE_ADAPTERS = ("seed", "cores", "parallel")


def keys_claimed_by_adapter(table: TomlTable) -> TomlTable:
    """Those of a model's own keys that its adapter takes too. An adapter from another package still gets them."""
    disputed = [key for key in _FORMERLY_THE_ADAPTERS if key in table]
    if not disputed:
        return {}
    claimed: TomlTable = {}
    for kind, load_constructor in adapters().items():
        if kind in table:
            parameters = signature_of(load_constructor()).parameters
            claimed |= {key: table[key] for key in disputed if key in parameters}
    return claimed


def adapter_from(options: TomlTable, key: str, home: Path) -> Adapter | None:
    """Build the adapter of the model under `key`, or give None if the model is run elsewhere."""
    registered = adapters()
    kinds = [name for name in options if name in registered]
    if len(kinds) > 1:
        raise CampaignError(f"{key} has both {kinds[0]} and {kinds[1]}. A model has one simulator, so remove one.")
    if not kinds:
        if options:
            raise _unknown_key(key, next(iter(options)), {})
        return None

    kind = kinds[0]
    constructor = registered[kind]()
    first, *others = signature_of(constructor).parameters.values()
    keywords = {parameter.name: parameter for parameter in others}
    takes_any_keyword = any(parameter.kind == Parameter.VAR_KEYWORD for parameter in others)
    for name, value in options.items():
        parameter = first if name == kind else keywords.get(name)
        if name == "home" or (parameter is None and not takes_any_keyword):  # `home` is always the file's folder
            raise _unknown_key(key, name, keywords)
        if parameter:
            _check_type(f"{key}.{name}", value, parameter)

    arguments = {name: value for name, value in options.items() if name != kind}
    if "home" in keywords:
        arguments["home"] = home
    try:
        return constructor(options[kind], **arguments)
    except DefinitionError as error:
        raise CampaignError(f"{key}.{kind}: {error}") from None


def _unknown_key(key: str, name: str, keywords: Mapping[str, Parameter]) -> CampaignError:
    known = [*ModelTable.model_fields, *adapters(), *keywords.keys() - {"home"}]
    return CampaignError(f"{key}.{name} is not a known key. {hint(name, known)}")


def _check_type(where: str, value: object, parameter: Parameter) -> None:
    """Check a value against its parameter's annotation, unless there is none or it is only text."""
    if parameter.annotation is Parameter.empty or isinstance(parameter.annotation, str):
        return
    if "ForwardRef" in repr(parameter.annotation):  # it names something that only a type checker imports
        return
    try:
        TypeAdapter(parameter.annotation).validate_python(value)
    except ValidationError as error:
        if isinstance(value, str) and _fits([value], parameter):
            raise CampaignError(f"{where}: it should be a list, as in [{json.dumps(value)}].") from None
        problem = error.errors()[-1]["msg"].replace("Input should", "it should")
        raise CampaignError(f"{where}: {problem}, but is {value!r}.") from None


def _fits(value: object, parameter: Parameter) -> bool:
    try:
        TypeAdapter(parameter.annotation).validate_python(value)
    except ValidationError:
        return False
    return True
