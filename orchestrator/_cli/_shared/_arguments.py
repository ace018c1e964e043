"""The arguments and flags that several commands take, as Typer's annotations."""

from pathlib import Path
from typing import Annotated

import typer

# What a command works on.
Source = Annotated[
    str, typer.Argument(metavar="SYSTEM_OR_FILE", help="A campaign file, a built-in system, or file.py:name.")
]
Target = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder, or its campaign file.")]
Emulator = Annotated[
    Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder or file, or a saved emulator (.nc).")
]
Directory = Annotated[Path | None, typer.Option("--dir", help="The campaign's folder. Default: runs/NAME.")]

# A campaign's settings.
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting, as in nugget=estimate.")
]
Candidates = Annotated[str | None, typer.Option(metavar="N_OR_TABLE", help="How many points to score, or your own.")]

# The parts of a question.
Distributions = Annotated[
    list[str] | None,
    typer.Option(
        "--input",
        metavar="NAME=LAW",
        help='A value or a scipy.stats law: "x=norm(1, 0.2)", or "a,b=multivariate_normal(...)".',
    ),
]
Sample = Annotated[Path | None, typer.Option(help="A table of some inputs, whose rows are their joint law.")]
Samples = Annotated[int, typer.Option(min=16, max=2**22, help="Sobol points, rounded up to a power of two.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the random numbers.")]
Error = Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="Its observation error.")]
Discrepancy = Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="The model's discrepancy.")]
Encoded = Annotated[bool, typer.Option("--encoded", help="Take each output on its own scale, such as its log.")]
NoGoal = Annotated[bool, typer.Option("--no-goal", help="Take nothing from the campaign's goal.")]

# Where the result goes.
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write a .csv, .tsv, .xlsx, .parquet or .nc file.")]
CellsOutput = Annotated[
    Path | None, typer.Option("--output", "-o", help="A .nc file for all of it, with each field's cells.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, typer.Option(help="Draw it too, in a .png, .svg or .pdf file.")]
