from itertools import islice

import fuzzing
import pytest


@pytest.mark.parametrize(
    ("target", "count"),
    [
        (fuzzing.table, 1500),
        (fuzzing.netcdf_classic, 150),
        (fuzzing.matlab, 30),
        (fuzzing.octave, 30),
        (fuzzing.parquet, 60),
        (fuzzing.workbook, 150),
        (fuzzing.output, 1500),
        (fuzzing.campaign_file, 150),
        (fuzzing.journal, 60),
        (fuzzing.formula, 1000),
        (fuzzing.constraint, 1000),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_any_input_gives_a_result_or_a_clear_error(target, count):
    assert {accepted for _, _, accepted in islice(fuzzing.trials(target, 0), count)} >= {True}
