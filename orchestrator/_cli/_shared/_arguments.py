"""The arguments and flags that several commands take, as Typer's annotations."""

from pathlib import Path
from typing import Annotated

import typer

# What a command works on.
Source = Annotated[
    str,
    typer.Argument(
        metavar="SYSTEM_OR_FILE",
        help="A campaign file, the name of a built-in system, or `file.py:name` for a System in a Python file.",
    ),
]
Target = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign's folder, or its campaign file.")]
Emulator = Annotated[
    Path,
    typer.Argument(metavar="CAMPAIGN", help="The campaign's folder, its campaign file, or a saved emulator (.nc)."),
]
Directory = Annotated[
    Path | None,
    typer.Option(
        "--dir",
        metavar="FOLDER",
        help="The campaign's folder. Default: the campaign file's `directory`, or else `runs/NAME`, named after the "
        "file or the system.",
    ),
]

# A campaign's settings.
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Give a setting of the `[campaign]` table that has no flag, such as `nugget=estimate`. Write a list or "
        "a table as JSON. Can be repeated.",
    ),
]
Candidates = Annotated[
    str | None,
    typer.Option(
        metavar="N_OR_TABLE",
        help="How many candidate points to score when choosing a run, or a table of your own points to choose from. "
        "Default: as last given, or else 1024.",
    ),
]

# The parts of a question.
Distributions = Annotated[
    list[str] | None,
    typer.Option(
        "--input",
        metavar="NAME=DIST",
        help='Give an input a fixed value or a scipy.stats distribution, such as `"x=norm(1, 0.2)"`. Name dependent '
        'inputs together: `"a,b=multivariate_normal(...)"`. Can be repeated. Default: the goal\'s distribution, or '
        "else uniform.",
    ),
]
Sample = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="A table whose rows are a sample from the joint distribution of some inputs."),
]
Samples = Annotated[
    int,
    typer.Option(
        metavar="N",
        min=16,
        max=2**22,
        help="How many quasi-random points to evaluate the emulator at. It is rounded up to a power of two.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the random numbers.")]
Error = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=SD",
        help="The standard deviation of an observation's measurement error. Can be repeated. Default: the goal's, or "
        "else 0.",
    ),
]
Discrepancy = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=SD",
        help="The model discrepancy: the standard deviation of the difference between the simulators and reality. "
        "Can be repeated. Default: the goal's, or else 0.",
    ),
]
Encoded = Annotated[
    bool, typer.Option("--encoded", help="Use each output on the scale that it is emulated on, such as its logarithm.")
]
NoGoal = Annotated[
    bool,
    typer.Option(
        "--no-goal", help="Ignore the campaign's goal. By default, the goal supplies whatever you do not give."
    ),
]

# Where the result goes.
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the table to this .csv, .tsv, .xlsx, .parquet or .nc file. Default: CSV on standard output.",
    ),
]
CellsOutput = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Also write the full result to this .nc file, including every cell of an output that is a series or map.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also plot the result in this .png, .svg or .pdf file.")
]
