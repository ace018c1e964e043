"""What compiled Python code says of itself: the code nested in it, what it imports, and what it changes."""

import dis
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType

_MUTATORS = {"append", "appendleft", "extend", "insert", "pop", "add", "update", "setdefault", "clear", "remove"}
_STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_ITEM_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")


def with_nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)


def modules_imported_by(code: CodeType) -> list[str]:
    """The dotted names in the code's own import statements."""
    return [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]


def names_changed_by(code: CodeType) -> Iterator[str]:
    """The outer names and attributes that this code assigns to or adds to, such as counters, caches and logs."""
    if code.co_name.endswith("init__"):  # a constructor only sets up
        return
    steps = list(dis.get_instructions(code))
    item_stores = {_start_of(step) for step in steps if step.opname in _ITEM_STORES} - {None}
    for step, following in pairwise(steps):
        # Both `log.append(x)` and `cache[k] = x` change what the first name holds, with no store to that name.
        is_mutated = str(following.argval) in _MUTATORS or _start_of(step) in item_stores
        if step.opname in _STORES or (step.opname in _LOADS and is_mutated):
            yield step.argval


def _start_of(step: dis.Instruction) -> tuple[int | None, int] | None:
    """The line and column where an instruction's expression starts. For `a[k] = 1` that is where `a` does."""
    if not step.positions or step.positions.col_offset is None:
        return None
    return step.positions.lineno, step.positions.col_offset
