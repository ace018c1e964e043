"""Run the examples in the public docstrings, and test the check that `make lint` makes of those docstrings."""

import doctest
import inspect
from dataclasses import dataclass

import pytest
from matplotlib import pyplot

from tools.check_docstrings import problems_of
from tools.public_names import public_objects

DOCSTRINGS = {name: inspect.getdoc(thing) or "" for name, thing in public_objects()}
WITH_EXAMPLES = [name for name, text in DOCSTRINGS.items() if ">>>" in text]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"__name__": "__main__"}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    outcome = runner.run(example, out=report.append)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_the_main_names_have_examples():
    main = """System Model Input Choice Variable Command Campaign Campaign.run Campaign.ask Campaign.add_runs
        GaSP.fit LinkedGaSP LinkedGaSP.predict validate leave_one_out propagate_uncertainty sobol_indices optimise
        exceedance infer history_match"""
    assert not [name for name in main.split() if name not in WITH_EXAMPLES]


GOOD = """Scale a number.

Parameters
----------
x
    The number.
factor
    What to multiply it by.

Returns
-------
float
    The product.
"""


def scale_with(docstring):
    def scale(x, *, factor=2) -> float:
        return x * factor

    scale.__doc__ = docstring
    return scale


@pytest.mark.parametrize(
    ("docstring", "problem"),
    [
        (None, "has no docstring"),
        (GOOD.replace("factor\n    What to multiply it by.\n", ""), 'does not describe the parameter "factor"'),
        (GOOD.replace("    What to multiply it by.\n", ""), 'does not describe the parameter "factor"'),
        (GOOD.replace("factor\n", "factor, offset\n"), 'describes "offset", which is not a parameter'),
        (GOOD.split("Returns")[0], "does not describe what it returns"),
        (GOOD.replace("a number.", "a\nnumber."), "summary of one line"),
        (GOOD + "\nUsage\n-----\nCall it.\n", "Unknown section Usage"),
    ],
    ids=range(7),
)
def test_the_check_names_what_a_docstring_lacks(docstring, problem):
    assert problems_of(scale_with(GOOD)) == []
    (found,) = problems_of(scale_with(docstring))
    assert problem in found


def test_the_check_covers_the_fields_of_a_class_and_other_keywords():
    @dataclass
    class Span:
        """A range."""

        low: float

    def configure(**settings) -> None:
        """Change the settings."""

    assert problems_of(Span) == ['does not describe the parameter "low"']
    assert problems_of(configure) == ['does not describe the keywords "**settings"']


def test_the_check_reaches_methods_properties_and_plots():
    assert {"Campaign.run", "Campaign.open", "Campaign.emulator", "GaSP.fit", "plots.graph"} < set(DOCSTRINGS)
