"""Files that earlier versions stored still open, and damaged ones give rspace's own error.

tests/samples holds one file of each format at each version. Add to it; never rewrite it.
"""

import csv
import json
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rspace
from rspace.case.columns import Bus
from rspace.case.digest import case_digest
from rspace.case.write import write_case

SAMPLES = Path(__file__).parent / "samples"
COST = 5296.6862  # MATPOWER's optimum of case9
NAMES = ["Zürich", "=1+1", "O'Hare", *(f"Bus {k}" for k in range(4, 10))]


def read_csv(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def edited_json(folder, edit):
    content = json.loads((SAMPLES / "result_v1.json").read_text())
    edit(content)
    (folder / "r.json").write_text(json.dumps(content))
    return folder / "r.json"


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".h5"])
def test_a_version_1_result_opens(suffix):
    case = rspace.load_case(SAMPLES / f"result_v1{suffix}")
    assert case.fields["f"] == pytest.approx(COST, abs=1e-4)
    assert case.fields["rspace"]["status"] == "optimal"
    assert case.fields["bus_name"] == NAMES
    assert case.fields["areas"].tolist() == [[1, 5]]
    assert case.bus[0, Bus.LAM_P] == pytest.approx(24.7557, abs=1e-4)
    assert (case.bus.shape, case.gen.shape, case.branch.shape) == ((9, 17), (3, 25), (9, 21))


def test_csv_keeps_the_layout_of_version_1(tmp_path):
    case = rspace.load_case(SAMPLES / "result_v1.json")
    write_case(case, tmp_path / "result_v1.csv", case.fields["rspace"])
    stored = {path.name: read_csv(path) for path in SAMPLES.glob("result_v1*.csv")}
    assert {path.name: read_csv(path) for path in tmp_path.iterdir()} == stored
    assert {"key": "format_version", "value": "1"} in stored["result_v1.csv"]


def test_a_version_1_trace_opens():
    trace = rspace.load_trace(SAMPLES / "trace_v1.h5")
    assert trace.summary["status"] == "optimal"
    assert trace.iteration.tolist() == list(range(trace.summary["iterations"] + 1))
    assert trace.objective[-1] == pytest.approx(COST, abs=1e-4)
    assert trace.seconds["factorization"].sum() > 0
    assert trace.options["time_limit"] is None
    assert trace.case["sha256"] == case_digest(rspace.load_case("case9"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_that_an_editor_saved_again_opens(tmp_path, encoding):
    content = json.loads((SAMPLES / "result_v1.json").read_text())
    text = json.dumps(content, ensure_ascii=False, indent=2, sort_keys=True)
    (tmp_path / "r.json").write_text(text, encoding, newline="\r\n")
    assert rspace.load_case(tmp_path / "r.json").fields["bus_name"] == NAMES


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda content: content.update(format_version=2), "version 2.*upgrade"),
        (lambda content: content.pop("gen"), "missing: gen"),
        (lambda content: content["bus"][2].pop(), "bus row 3 is not a list of 17"),
        (lambda content: content["bus"].insert(1, [None] * 17), "bus row 2 holds null"),
        (lambda content: content["columns"]["bus"].reverse(), "column 1 of bus is MU_VMIN"),
        (lambda content: content.update(base_mva=True), "base_mva"),
        (lambda content: content.update(genCost=content.pop("gencost")), "missing: gencost"),
    ],
)
def test_edited_json_is_refused_with_the_cause(tmp_path, edit, cause):
    with pytest.raises(rspace.InputError, match=cause):
        rspace.load_case(edited_json(tmp_path, edit))


def test_a_repeated_json_key_is_refused(tmp_path):
    text = (SAMPLES / "result_v1.json").read_text().replace("{", '{"base_mva": 1,', 1)
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(rspace.InputError, match="'base_mva' appears twice"):
        rspace.load_case(tmp_path / "r.json")


def test_a_file_of_the_other_kind_is_named():
    with pytest.raises(rspace.InputError, match="but an rspace-trace file"):
        rspace.load_case(SAMPLES / "trace_v1.h5")
    with pytest.raises(rspace.InputError, match="but an rspace-result file"):
        rspace.load_trace(SAMPLES / "result_v1.h5")
    with pytest.raises(rspace.InputError, match="not an HDF5 file"):
        rspace.load_trace(SAMPLES / "result_v1.m")
    with pytest.raises(rspace.InputError, match="No such file"):
        rspace.load_trace(SAMPLES / "absent.h5")


@pytest.mark.parametrize(
    ("name", "load"), [("result_v1.h5", rspace.load_case), ("trace_v1.h5", rspace.load_trace)]
)
def test_a_later_or_truncated_hdf5_file_is_refused(tmp_path, name, load):
    path = Path(shutil.copy(SAMPLES / name, tmp_path))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(rspace.InputError, match=r"version 2.*upgrade"):
        load(path)
    path.write_bytes((SAMPLES / name).read_bytes()[:-100])
    with pytest.raises(rspace.InputError, match="truncated"):
        load(path)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda fields: fields.create_dataset("a", (10**6, 10**6), "f8"), "beyond the limit"),
        (lambda fields: fields.update(a=fields), "linked more than once"),
    ],
)
def test_hdf5_that_would_never_finish_loading_is_refused(tmp_path, edit, cause):
    path = shutil.copy(SAMPLES / "result_v1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        edit(file["fields"])
    with pytest.raises(rspace.InputError, match=cause):
        rspace.load_case(path)


def test_a_damaged_number_in_an_hdf5_table_is_noticed(tmp_path):
    case = rspace.load_case(SAMPLES / "result_v1.json")
    write_case(case, tmp_path / "r.h5")
    damaged = (tmp_path / "r.h5").read_bytes().replace(case.bus[4, Bus.LAM_P].tobytes(), bytes(8))
    (tmp_path / "r.h5").write_bytes(damaged)
    with pytest.raises(rspace.InputError, match="cannot read"):
        rspace.load_case(tmp_path / "r.h5")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(data=st.data(), junk=st.sampled_from([None, True, -1, 10**400, "x", [], [[]], [1], {}]))
def test_mangled_json_loads_or_gives_our_own_error(tmp_path_factory, data, junk):
    def mangle(node):
        key = data.draw(st.sampled_from(list(node if isinstance(node, dict) else range(len(node)))))
        if isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans()):
            mangle(node[key])
        else:
            node[key] = junk

    with suppress(rspace.InputError):
        case = rspace.load_case(edited_json(tmp_path_factory.getbasetemp(), mangle))
        assert case.bus.dtype == np.float64
