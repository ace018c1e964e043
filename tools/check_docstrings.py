"""Check that every public docstring is in NumPy's style, names every parameter, and says what is returned.

`make lint` runs this as `python -m tools.check_docstrings`.
"""

import inspect
import sys
import warnings
from functools import cached_property

from numpydoc.docscrape import NumpyDocString

from tools.public_names import public_objects

NOTHING_RETURNED = (None, "None", "NoReturn")


def problems_of(thing: object) -> list[str]:
    """Say what is wrong with the docstring of a module, class, function, method or property."""
    text = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)  # a class may not borrow its parent's
    if not text:
        return ["has no docstring"]
    with warnings.catch_warnings(record=True) as unknown_sections:
        warnings.simplefilter("always")
        docstring = NumpyDocString(inspect.cleandoc(text))
    problems = [str(warning.message) for warning in unknown_sections]
    if len(docstring["Summary"]) != 1 or not docstring["Summary"][0].endswith("."):
        problems.append("does not open with a summary of one line that ends in a full stop")
    if inspect.ismodule(thing) or isinstance(thing, property | cached_property):
        return problems
    problems += parameter_problems(thing, docstring)
    if returns_something(thing):
        results = docstring["Returns"] + docstring["Yields"]
        if not results or not all(result.desc for result in results):
            problems.append("does not describe what it returns")
    return problems


def parameter_problems(thing: object, docstring: NumpyDocString) -> list[str]:
    """Compare the parameters that a docstring describes with those of the signature."""
    described = {}
    for entry in docstring["Parameters"] + docstring["Other Parameters"]:
        for name in entry.name.split(","):
            described[name.strip(" *\\")] = entry.desc
    parameters = parameters_of(thing)
    named = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    other_keywords = [parameter.name for parameter in parameters if parameter.kind is parameter.VAR_KEYWORD]
    extra = [name for name in described if name not in named]

    problems = [f'does not describe the parameter "{name}"' for name in named if not described.get(name)]
    if not other_keywords:
        problems += [f'describes "{name}", which is not a parameter' for name in extra]
    elif not any(described[name] for name in extra):  # they may be described together, or one by one
        problems.append(f'does not describe the keywords "**{other_keywords[0]}"')
    return problems


def parameters_of(thing: object) -> list[inspect.Parameter]:
    """List the parameters that a user may pass. Protocols and plain exceptions have none of their own."""
    if inspect.isclass(thing):
        is_plain_exception = issubclass(thing, BaseException) and not inspect.isfunction(thing.__init__)
        if is_plain_exception or getattr(thing, "_is_protocol", False):
            return []
    parameters = inspect.signature(thing).parameters.values()
    return [parameter for parameter in parameters if parameter.name != "self" and not parameter.name.startswith("_")]


def returns_something(thing: object) -> bool:
    return inspect.isroutine(thing) and inspect.signature(thing).return_annotation not in NOTHING_RETURNED


def main() -> int:
    problems = [f"{name} {problem}" for name, thing in public_objects() for problem in problems_of(thing)]
    print("\n".join(problems) or "Every public docstring describes its parameters and its result.")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
