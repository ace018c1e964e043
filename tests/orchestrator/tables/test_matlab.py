import io
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from typed_files import OCTAVE, as_output, imported, matlab_object, save_matlab_7_3

from orchestrator import CampaignError
from orchestrator._tables import fields_in, read_table
from simulators._adapters._programs._run_files import read_outputs

X = np.array([0.1, 0.5, 0.9])
Y = np.array([1.5, 2.5, 4.5])
RUNS = {"x": X.tolist(), "y": Y.tolist()}
SERIES = np.arange(9.0).reshape(3, 3)  # square, so that only its values show whether it was transposed


def for_scipy(value):
    if isinstance(value, dict):
        return {key: for_scipy(member) for key, member in value.items()}
    if not isinstance(value, list):
        return value
    if isinstance(value[0], dict):
        return np.array([tuple(record.values()) for record in value], [(key, object) for key in value[0]])
    return np.array([*value, None], object)[:-1]


@pytest.fixture(params=["6", "7", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / "t.mat"
        if request.param == "7.3":
            save_matlab_7_3(path, variables)
        else:
            scipy.io.savemat(path, for_scipy(variables), do_compression=request.param == "7")
        return path

    return save


def test_vectors_are_columns_whether_they_lie_or_stand_and_in_a_struct_too(saved):
    assert imported(saved(x=X[:, None], y=Y[None], notes="mine", mesh=np.eye(4))) == RUNS
    assert imported(saved(runs={"x": X, "results": {"y": Y[:, None]}})) == RUNS


def test_a_struct_array_has_a_run_in_each_element_and_an_empty_value_is_missing(saved):
    records = [{"x": x, "y": y, "metal": "tin", "T": row} for x, y, row in zip(X, Y, SERIES, strict=True)]
    records[1] |= {"y": np.empty(0), "metal": "höhe"}
    got = imported(saved(runs=records), ["x", "y", "T"], ["metal"], fields={"T": ["t"]})
    assert got == {"x": RUNS["x"], "y": [1.5, None, 4.5], "T": SERIES.tolist(), "metal": ["tin", "höhe", "tin"]}


def test_a_cell_array_holds_text_or_numbers(saved):
    got = imported(saved(x=X, y=[1.234, "2.5", 3.0], metal=["tin", "steel", "tin"]), texts=["metal"])
    assert got == {"x": RUNS["x"], "y": [1.234, 2.5, 3], "metal": ["tin", "steel", "tin"]}


def test_a_matrix_with_a_row_for_each_run_is_a_field_over_the_vector_of_its_dimension(saved):
    path = saved(x=X, T=SERIES, t=np.array([30.0, 20, 10]))
    field = read_table(path, ["x", "T"], fields={"T": ["t"]}).fields["T"]
    assert (field.values.tolist(), field.t.values.tolist()) == (SERIES.tolist(), [30, 20, 10])
    assert fields_in(path, ["T"])[0] == {"T": ["T_dim"]}


@pytest.mark.parametrize("field", [np.ones((5, 3)), Y])
def test_a_field_without_a_row_for_each_run_is_refused(saved, field):
    with pytest.raises(CampaignError, match="A field has a row for each run"):
        imported(saved(x=X, T=field), ["x", "T"], fields={"T": ["t"]})


def test_a_program_may_write_numbers_and_fields(saved):
    got = as_output(saved(y=2.5, T=Y[:, None], t=X, M=SERIES), y=(), T=["t"], M=["i", "j"])
    assert (got["y"], got["M"].tolist()) == (2.5, SERIES.tolist())
    assert (got["T"].values.tolist(), got["T"].t.values.tolist()) == (RUNS["y"], RUNS["x"])


def test_a_file_that_is_cut_short_is_refused(saved):
    path = saved(x=X, y=Y)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(CampaignError, match="not a whole MATLAB file"):
        imported(path)


def test_version_4_is_known_without_a_mark(tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", {"x": X, "y": Y, "metal": np.array(["tin  ", "steel", "tin  "])}, format="4")
    assert imported(tmp_path / "t.mat", texts=["metal"]) == RUNS | {"metal": ["tin", "steel", "tin"]}


def test_complex_numbers_are_refused(tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", {"x": X, "y": Y * 1j})
    with pytest.raises(CampaignError, match='"y" holds complex numbers'):
        imported(tmp_path / "t.mat")


def test_an_object_is_refused_with_the_line_that_converts_it_unless_it_is_not_needed(tmp_path):
    path = tmp_path / "t.mat"
    scipy.io.savemat(path, {"n": 3})
    path.write_bytes(path.read_bytes() + matlab_object("runs", "table") + matlab_object("metal", "string"))
    with pytest.raises(CampaignError, match=r'"runs" is a MATLAB table.*table2struct\(runs'):
        imported(path)
    with pytest.raises(CampaignError, match=r"metal = cellstr\(metal\)"):
        imported(path, ["n"], ["metal"])
    assert imported(path, ["n"]) == {"n": [3]}

    save_matlab_7_3(path, {"y": np.uint32([0xDD000000, 2, 1, 1, 1, 1])})
    with h5py.File(path, "a") as file:
        file["y"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(CampaignError, match="table2struct"):
        imported(path)


def test_a_small_file_that_unpacks_to_gigabytes_is_refused_unread(tmp_path):
    scipy.io.savemat(header := io.BytesIO(), {})
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    (tmp_path / "7.mat").write_bytes(header.getvalue() + struct.pack("<II", 15, len(packed)) + packed)
    save_matlab_7_3(tmp_path / "7.3.mat", {})
    with h5py.File(tmp_path / "7.3.mat", "a") as file:
        file.create_dataset("x", (10**9, 1), "f8", chunks=(1000, 1))
    for name in ("7.mat", "7.3.mat"):
        with pytest.raises(CampaignError, match="unpacks to over the 1,024 MB"):
            imported(tmp_path / name)


def test_the_text_that_octave_saves_is_read_by_its_names(tmp_path):
    (path := tmp_path / "t.txt").write_text(OCTAVE)
    got = imported(path, ["x", "y", "T"], ["metal"], fields={"T": ["t"]})
    assert got == {"x": RUNS["x"], "y": [1.5, None, 4.5], "T": [[1, 4], [2, 5], [3, 6]], "metal": ["tin"] * 3}
    assert as_output(path, gain=()) == {"gain": 2.5}
    patterns = {"z": r"scalar\n(\S+)"}
    assert read_outputs(tmp_path, "t.txt", {"z": ()}, parser="auto", patterns=patterns, classes={}) == {"z": 2.5}


def test_a_variable_that_a_loop_left_beside_a_struct_is_not_taken_for_its_member(saved):
    with pytest.raises(CampaignError, match='could both be "x"'):
        imported(saved(x=0.9, runs={"x": X, "y": Y}))
    assert imported(saved(x=X, y=Y, options={"model": "kriging"}), texts=["model"]) == RUNS


def test_vectors_may_hold_a_field_in_long_form(saved):
    path = saved(x=np.array([1.0, 1, 2, 2]), t=np.array([0.0, 5, 0, 5]), T=np.array([7.0, 8, 9, 10]))
    assert imported(path, ["x", "T"], fields={"T": ["t"]}) == {"x": [1, 2], "T": [[7, 8], [9, 10]]}
