"""What compiled Python code says of itself: the code nested in it, what it imports, and what it changes."""

import dis
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import CodeType

MUTATORS = {"append", "appendleft", "extend", "insert", "pop", "add", "update", "setdefault", "clear", "remove"}
_STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_ITEM_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
_LINE_OF_CLASS = "__firstlineno__"


def with_nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)


def modules_imported_by(code: CodeType) -> list[str]:
    """The dotted names in the code's own import statements."""
    return [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]


def names_imported_by(code: CodeType) -> Iterator[str]:
    """Those names, and "a.b" for each `from a import b`, since b may be a module too."""
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            module = step.argval
            yield module
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}".lstrip(".")


def changes_made_by(code: CodeType) -> tuple[set[str], set[str]]:
    """The outer variables, and the attributes, that this code assigns to or adds to, such as counters and caches."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    variables = set()
    attributes = set()
    for step in _changing_steps(code, steps, _is_mutating_method):
        if step.opname.endswith("_ATTR"):
            attributes.add(step.argval)
        else:
            variables.add(step.argval)
    return variables, attributes


def attributes_read_by(code: CodeType) -> set[str]:
    """The names that follow a dot in this code, of methods too."""
    return {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}


def changes_containers(code: CodeType) -> bool:
    """Whether this code assigns to an item of anything, or calls a method such as `append`."""
    return any(step.opname in _ITEM_STORES or _is_mutating_method(step) for step in dis.get_instructions(code))


def steps_of_class_body(code: CodeType) -> list[object] | None:
    """The instructions of a class's body, less its line number. It is None for code that does not record one.

    From Python 3.13 a body stores that number, which is among its constants or else in the instruction itself.
    """
    if _LINE_OF_CLASS not in code.co_names:
        return None
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    return [
        (step.opname, None if isinstance(step.argval, CodeType) else step.argval)
        for step, following in pairwise(steps)
        if following.argval != _LINE_OF_CLASS
    ]


def names_changed_by(code: CodeType) -> list[str]:
    """Those names as the first edition found them. It also took `RATE * pop` and `TABLE["pop"]` for changes."""
    steps = list(dis.get_instructions(code))
    return [step.argval for step in _changing_steps(code, steps, lambda step: str(step.argval) in MUTATORS)]


def _is_mutating_method(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in MUTATORS


def _changing_steps(
    code: CodeType, steps: list[dis.Instruction], is_mutator: Callable[[dis.Instruction], bool]
) -> Iterator[dis.Instruction]:
    """The instructions that store to a name, or load one whose value is then changed."""
    if code.co_name.endswith("init__"):  # a constructor only sets up
        return
    item_stores = {_start_of(step) for step in steps if step.opname in _ITEM_STORES} - {None}
    for step, following in pairwise(steps):
        # Both `log.append(x)` and `cache[k] = x` change what the first name holds, with no store to that name.
        is_mutated = is_mutator(following) or _start_of(step) in item_stores
        if step.opname in _STORES or (step.opname in _LOADS and is_mutated):
            yield step


def _start_of(step: dis.Instruction) -> tuple[int | None, int] | None:
    """The line and column where an instruction's expression starts. For `a[k] = 1` that is where `a` does."""
    if not step.positions or step.positions.col_offset is None:
        return None
    return step.positions.lineno, step.positions.col_offset
