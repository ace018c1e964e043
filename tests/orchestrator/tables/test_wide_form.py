"""Fields with a column for each cell."""

import pytest

from orchestrator import CampaignError
from orchestrator._tables import read_table


def read(headings, fields, others=()):
    """A table of one run, whose columns hold 0, 1, 2 and so on."""
    return read_table({heading: [float(k)] for k, heading in enumerate(headings)}, [*others, *fields], fields=fields)


@pytest.mark.parametrize("first", [0, 1])
def test_positions_place_their_cells_whatever_the_order_of_the_columns(first):
    field = read([f"T[{first + k}]" for k in (2, 1, 0)], {"T": ["t"]}).fields["T"]
    assert field.values.tolist() == [[2, 1, 0]] and "t" not in field.coords


def test_numbers_in_brackets_that_are_no_positions_are_coordinates():
    field = read(["T[2020]", "T[2010]", "T[2000]"], {"T": ["year"]}).fields["T"]
    assert field.sel(year=2000).item() == 2


def test_headings_that_name_their_dimensions_hold_any_label_and_outrank_short_ones():
    headings = ["h_1", "h[site=a_b][t=1]", "h[site=a_b][t=2]", "h[site=c]d][t=1]", "h[site=c]d][t=2]", "h_9_9"]
    table = read(headings, {"h": ["site", "t"]}, others=["h_1"])
    assert table.numbers["h_1"].tolist() == [0]
    assert table.fields["h"].values.tolist() == [[[1, 2], [3, 4]]]
    assert table.fields["h"].site.values.tolist() == ["a_b", "c]d"]


def test_fields_whose_names_differ_only_in_case_keep_their_own_cells():
    table = read(["U_1", "U_2", "u_1", "u_2"], {"U": ["z"], "u": ["z"]})
    assert table.fields["U"].values.tolist() == [[0, 1]] and table.fields["u"].values.tolist() == [[2, 3]]


def test_a_number_in_another_case_does_not_take_a_cell():
    assert read(["H_1", "h_1", "h_2"], {"h": ["t"]}, others=["H_1"]).fields["h"].values.tolist() == [[1, 2]]


def test_a_unit_after_each_cell_is_the_fields_unit_and_no_part_of_the_coordinate():
    table = read(["T_10 [K]", "T_20 [K]"], {"T": ["t"]})
    assert table.fields["T"].t.values.tolist() == [10, 20] and table.units == {"T": "K"}


def test_cells_in_two_units_are_refused():
    with pytest.raises(CampaignError, match='"T" has cells in C and in K'):
        read(["T_10 [K]", "T_20 [C]"], {"T": ["t"]})
