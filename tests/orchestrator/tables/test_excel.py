import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from systems import single
from typed_files import as_output, imported, rezipped

from orchestrator import Campaign, CampaignError
from orchestrator._tables import read_table
from simulators import SimulatorError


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


@pytest.fixture
def written(tmp_path):
    """Write rows with XlsxWriter, which stores 0 for a formula. A pair is a formula and the result to store."""

    def write(rows, edit=lambda book, sheet: None, calculation=None):
        with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
            sheet = book.add_worksheet()
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, tuple):
                        sheet.write_formula(row, column, cell[0], None, cell[1])
                    else:
                        sheet.write(row, column, cell)
            edit(book, sheet)
        if calculation is None:
            return path
        return rezipped(path, lambda _, text: re.sub("<calcPr[^>]*>", f"<calcPr {calculation}/>", text))

    return write


RUNS = {"x": [1, 2], "y": [3, 4]}
ROWS = [["x", "y"], [1, 3], [2, 4]]
BY_EXCEL = 'calcId="191029"'
ON_DEMAND = 'calcMode="manual" calcOnSave="0"'


@pytest.mark.parametrize(
    ("first", "second", "calculation", "row"),
    [
        ("=RAND()", "=RAND()", None, 2),
        (("=A2*10", 10), "=A3*10", None, 3),
        (7, "=RAND()", None, 3),
        (("=SQRT(A2)", 1), "=SQRT(A3)", None, 3),
        (("=SUM(A$2:A2)", 1), "=SUM(A$2:A3)", None, 3),
        ("=A2*10", "=A3*10", BY_EXCEL, 2),
        (("=FACT(A2)", 1), ("=FACT(A3)", 1), ON_DEMAND, 2),
        (("=A2*10", 10), ("=A3*10", 10), 'calcMode="manual"', 3),
    ],
)
def test_a_formula_without_a_true_result_is_refused(written, first, second, calculation, row):
    path = written([["x", "y"], [1, first], [2, second]], calculation=calculation)
    with pytest.raises(CampaignError, match=f'row {row}, column "y": its formula has no up-to-date result'):
        imported(path)


@pytest.mark.parametrize("at", [1, 2, 3])
def test_a_row_of_nothing_but_such_formulas_is_not_passed_over(written, at):
    path = written([*ROWS[:at], ["=RAND()", "=RAND()"], *ROWS[at:]])
    with pytest.raises(CampaignError, match=f"row {at + 1}.*no up-to-date result"):
        imported(path)


def test_placeholders_that_an_array_formula_fills_are_refused(written):
    path = written([["x", "z", "y"], [1], [2]], lambda _, sheet: sheet.write_array_formula("B2:C3", "{=A2:A3*{1,2}}"))
    with pytest.raises(CampaignError, match="no up-to-date result"):
        imported(path)


@pytest.mark.parametrize(
    ("first", "second", "calculation", "expected"),
    [
        (("=LN(A2)", 0), ("=LN(A3)", 0.693), None, [0, 0.693]),
        ("=A2*3-3", "=(A3-2)^2", None, [0, 0]),
        ("=0.1+0.2-0.3", "=-A3^2-4", BY_EXCEL, [0, 0]),
        (("=IF(A2>1,5,0)", 0), ("=IF(A3>1,5,0)", 5), None, [0, 5]),
        (("=0.1+0.2-0.3", 2**-54), ("=MIN(A3,D3)", 2), 'calcMode="manual"', [2**-54, 2]),
        ("=SIN(PI())", "=FLOOR(A3,5)", BY_EXCEL, [0, 0]),
        ("=MIN(A2,0)", "=MIN(A3,0)", BY_EXCEL, [0, 0]),
        (("=FACT(A2)", 1), ("=A3/3", 0.666666666666667), 'calcMode="manual"', [1, 0.666666666666667]),
        (("=A2*10", 10), ("=B2+$A$3", 12), ON_DEMAND, [10, 12]),
    ],
)
def test_a_result_that_was_calculated_or_is_evidently_real_is_read(written, first, second, calculation, expected):
    path = written([["x", "y", "unused"], [1, first, "=RAND()"], [2, second]], calculation=calculation)
    assert imported(path)["y"] == expected


def test_a_formula_that_was_filled_down_is_checked_in_each_of_its_rows(written):
    def share(_, text):
        text = text.replace("<f>A2*10</f>", '<f t="shared" ref="B2:B4" si="0">A2*10</f>')
        return text.replace("<f>same</f>", '<f t="shared" si="0"/>')

    path = rezipped(written([["x", "y"], [1, ("=A2*10", 10)], [0, "=same"], [3, "=same"]]), share)
    with pytest.raises(CampaignError, match="row 4"):
        imported(path)


def test_a_number_is_not_read_again_in_the_notation_of_the_text_beside_it(written):
    assert imported(written([["x", "y"], [1.234, "1.200,5"], [12.345, "0,5"]])) == {
        "x": [1.234, 12.345],
        "y": [1200.5, 0.5],
    }


@pytest.mark.parametrize("shown", ["0%", "0.00E+00", '0.0 "days"', "[Red]#,##0", "@"])
def test_a_number_is_what_it_is_however_it_is_shown(written, shown):
    path = written(ROWS, lambda book, sheet: sheet.write(2, 1, 0.125, book.add_format({"num_format": shown})))
    assert imported(path)["y"] == [3, 0.125]


@pytest.mark.parametrize("shown", ["d-mmm", "h:mm", "[h]:mm:ss", 14, 31])
def test_a_date_or_a_time_is_no_number(written, shown):
    path = written(ROWS, lambda book, sheet: sheet.write(2, 1, 45000.5, book.add_format({"num_format": shown})))
    with pytest.raises(CampaignError, match='row 3, column "y".*not a number'):
        imported(path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda book, sheet: sheet.write_blank("XFD1", None, book.add_format({"bold": True})),
        lambda book, sheet: sheet.write_blank("XFD1048576", None, book.add_format({"bold": True})),
        lambda book, sheet: sheet.set_row(2, options={"hidden": True}),
        lambda book, sheet: sheet.write_rich_string("B1", book.add_format({"bold": True}), "y", " [K]"),
        lambda book, sheet: book.add_chartsheet().set_chart(chart_of(book)),
    ],
)
def test_how_a_workbook_looks_changes_nothing(written, edit):
    assert imported(written(ROWS, edit)) == RUNS


def chart_of(book):
    chart = book.add_chart({"type": "line"})
    chart.add_series({"values": "=Sheet1!$B$2:$B$3"})
    return chart


def test_a_row_whose_label_starts_like_a_comment_is_a_run(written):
    assert imported(written([["case", "x", "y"], ["#1", 1, 3], ["# 2", 2, 4]])) == RUNS


def test_a_header_of_merged_cells_over_a_row_of_units_is_read(written):
    def merge(_, sheet):
        sheet.merge_range("A1:C1", "Trials of x")
        sheet.merge_range("A2:A3", "x")
        sheet.merge_range("B2:C2", "Results")

    table = read_table(
        written([[], [], [None, "y", "z"], ["(m)", "(K)", "(s)"], [1, 3, 0], [2, 4, 0]], merge), ["x", "y"]
    )
    assert {name: column.tolist() for name, column in table.numbers.items()} == RUNS
    assert table.units == {"x": "m", "y": "K"}


def test_strict_open_xml_is_read(written):
    def strict(_, text):
        return re.sub(
            r"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006", r"purl.oclc.org/ooxml/\1", text
        )

    assert imported(rezipped(written(ROWS), strict)) == RUNS


def test_a_program_may_write_a_workbook(written):
    got = as_output(written([["x", "T", "y"], [1, 5, 3], [2, 6, 4]]), T=["x"], y=())
    assert (got["T"].values.tolist(), got["T"].x.values.tolist(), got["y"]) == ([5, 6], [1, 2], 4)
    with pytest.raises(SimulatorError, match="NOT_CALCULATED"):
        as_output(written([["x", "y"], [1, 3], [2, "=SQRT(A3)"]]), y=())


def test_a_total_in_place_of_the_first_number_is_skipped_whether_or_not_it_was_calculated(written):
    assert imported(written([*ROWS, ["Total", "=SUM(B2:B3)"]])) == RUNS
