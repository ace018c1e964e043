import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from systems import single

from orchestrator import Campaign, CampaignError
from orchestrator._tables import read_table


@pytest.fixture
def read(tmp_path):
    def read(*sheets, choices=None):
        (book := openpyxl.Workbook()).remove(book.active)
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        table = read_table(tmp_path / "t.xlsx", ["x", "y"], choices=choices)
        return {name: values.tolist() for name, values in table.complete_columns(["x", "y"]).items()}

    return read


def test_a_workbook_as_people_make_it_reads_like_a_clean_table(read):
    notes = [["About x"], ["made on", datetime.date(2020, 1, 1)]]
    runs = [
        ["My runs"],
        [],
        [None, "case", "X", "y\n"],
        [None, "a\nb", 1.234, "2.5"],
        [],
        [None, "c", 1000, 1e-120],
        [None, "Total", 1001.234, 2.5],
    ]
    assert read(notes, runs) == {"x": [1.234, 1000], "y": [2.5, 1e-120]}


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=A2*2", "NOT_CALCULATED"),
        ("#DIV/0!", "DIV/0"),
        (datetime.date(2020, 1, 2), "2020-01-02"),
        (None, "a finite number"),
    ],
)
def test_a_cell_that_is_no_number_is_refused_by_its_own_row(read, cell, message):
    with pytest.raises(CampaignError, match=f'row 4, column "y".*{message}'):
        read([["x", "y"], [1, 2], [], [3, cell]])


@pytest.mark.parametrize(
    ("choices", "cells"),
    [
        (["007", "1e3"], [7, 1000]),
        ([False, True], ["FALSCH", True]),
        (["none", "Max"], ["none", "MAX "]),
        ([0.5, 2], ["0,5", 2.0]),
    ],
)
def test_choices_are_found_as_a_spreadsheet_spells_them(read, choices, cells):
    assert read([["x", "y"], *([cell, 1] for cell in cells)], choices={"x": choices})["x"] == choices


def test_one_far_cell_cannot_make_a_small_workbook_huge(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD99999"] = "x", 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(CampaignError, match="50,000,000 values"):
        read_table(tmp_path / "t.xlsx", ["x"])


def test_runs_that_come_back_through_a_workbook_are_not_imported_again(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["x", "y"])
    frame.to_excel(tmp_path / "t.xlsx")
    campaign = Campaign(single(None), tmp_path / "c")
    assert [sum(campaign.add_runs(table).values()) for table in (frame, tmp_path / "t.xlsx")] == [200, 0]
