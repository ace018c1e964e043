"""`--help` explains every command, argument and flag."""

import shlex

import pytest
from commands import linkgasp
from typer.main import get_command

from orchestrator._cli import COMMANDS, app
from orchestrator._cli._help import help_of

PARSERS = get_command(app).commands
FUNCTIONS = {function.__name__.removesuffix("_"): function for group in COMMANDS.values() for function in group}
every_command = pytest.mark.parametrize("name", PARSERS)


@every_command
def test_every_argument_and_flag_has_a_sentence_of_help_and_names_its_value(name):
    for parameter in PARSERS[name].params:
        assert parameter.help and parameter.help[0].isupper() and parameter.help.endswith("."), parameter.name
        assert parameter.metavar or getattr(parameter, "is_flag", False), parameter.name


@every_command
def test_every_command_is_explained_and_has_examples_that_it_accepts(name):
    parts = help_of(FUNCTIONS[name])
    assert parts.paragraphs and parts.examples
    printed = linkgasp(name, "--help").stdout.splitlines()
    for example in parts.examples:
        assert example in map(str.strip, printed)  # on one line, so that it can be copied
        program, command, *arguments = shlex.split(example)
        assert (program, command) == ("linkgasp", name)
        PARSERS[name].make_context(name, arguments)  # this refuses an unknown flag or a missing argument


def test_the_commands_are_listed_under_headings_with_their_whole_summaries():
    printed = " ".join(linkgasp("--help").stdout.split())
    assert "Run a campaign: run Run a campaign, or resume one that has stopped. status Show" in printed
    assert not [name for name, function in FUNCTIONS.items() if f"{name} {help_of(function).summary}" not in printed]
