"""Whatever happens to a file, reading and checking it ends in a case or in InputError."""

import io
import json

import numpy as np
import powerio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import rspace
from rspace import InputError
from rspace.case.check import check_opf
from rspace.case.features import unused_data
from rspace.case.matlab import functions, matpower
from tests.reading.support import INPUTS, PLAIN, SAMPLES, as_dict, load, plain, save_73

pytestmark = pytest.mark.filterwarnings("error", "ignore::rspace.RspaceWarning")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)

PIECES = [b"", b"\0", b"\xff", b"\n", b"-", b"1e999", b"NaN", b"...", b"end", b"null", b" 0 "]
PIECES += [bytes([mark]) for mark in b"[](){}'\";,:%=./\1\2\5\16"]
EDITS = st.lists(
    st.tuples(st.integers(0, 2**20), st.integers(0, 4), st.sampled_from(PIECES)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mangled")


@pytest.fixture(scope="module")
def originals(folder):
    fields = as_dict(plain(), extra={"name": "a"})
    savemat(version_5 := io.BytesIO(), {"mpc": fields})
    save_73(folder / "whole.mat", {"mpc": fields | {"bus_name": ["a", "b"]}})
    as_json = powerio.emit(powerio.parse(INPUTS / "dcline_enabled.m"), "powermodels-json").text
    files = [*SAMPLES.glob("*.mat"), *SAMPLES.glob("*.raw"), folder / "whole.mat"]
    files += [INPUTS / "ohms_and_kw_converted.m", INPUTS / "version1_format.m"]
    made = {"five.mat": version_5.getvalue(), "a.json": json.dumps(json.loads(as_json)).encode()}
    return {file.name: file.read_bytes() for file in files} | made


def survives(read):
    try:
        case = read()
        assert all(isinstance(sentence, str) for sentence in unused_data(case, False))
        check_opf(case, True)
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "name",
    [
        "ohms_and_kw_converted.m",
        "version1_format.m",
        "five.mat",
        "whole.mat",
        "octave_v7.mat",
        "octave_text.mat",
        "four_buses.raw",
        "a.json",
    ],
)
@seeded
@given(edits=EDITS, keep_length=st.booleans(), cut=st.integers(0, 2**14))
def test_mangled_bytes(folder, originals, name, edits, keep_length, cut):
    data = bytearray(originals[name])
    for place, length, piece in edits:
        place %= len(data)
        data[place : place + (len(piece) if keep_length else length)] = piece
    data = data[:cut] if cut % 8 == 1 else data
    survives(lambda: load(folder, bytes(data), "mangled_" + name))


ATOMS = ["0", "1", "-2", "2.5", "1e300", "Inf", "NaN", "[]", "{}", "''", "'on'", "true", ":", "end"]
ATOMS += ["[1 2 3]", "[1; 2]", "zeros(0, 3)", "{1, 'a'}", "mpc", "mpc.gen", "struct()"]
FORMS = ["({} + {})", "({} * {})", "({} .^ {})", "({} && {})", "({}:{})", "[{}, {}]", "[{}; {}]"]
FORMS += ["{{{}, {}}}", "mpc.bus({}, {})", "mpc.({})({})", "(~{}' == {})"]
NAMES = sorted(functions.FUNCTIONS | matpower.FUNCTIONS)
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds(str.format, st.sampled_from(FORMS), inner, inner)
        | st.builds(
            "{}({})".format, st.sampled_from(NAMES), st.lists(inner, max_size=3).map(", ".join)
        )
    ),
    max_leaves=4,
)
STATEMENTS = ["x = {1};", "[a, b] = {1};", "mpc.bus({0}) = {1};", "mpc.gen({0}, :) = {1};"]
STATEMENTS += ["mpc.c{{{0}}} = {1};", "mpc.x({0}, {1}) = [];", "for k = {0}, if {1}, end, end"]
FIELDS = ["version", "baseMVA", "bus", "gencost", "dcline", "A", "rspace", "rspace.dclines_on"]
FIELDS += ["userfcn", "userfcn.status.dcline", "internal.branch_is"]
STATEMENTS += [f"mpc.{name} = {{1}};" for name in FIELDS]


@settings(seeded, max_examples=200)
@given(st.sampled_from(STATEMENTS), EXPRESSIONS, EXPRESSIONS)
def test_random_statements(folder, form, first, second):
    survives(lambda: load(folder, PLAIN + form.format(first, second)))


VALUES = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["2", "", 1j, np.ones((2, 30))]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["status", "dcline", "dclines_on", 1]), inner)
    ),
    max_leaves=5,
)
KEYS = [name for name in FIELDS if "." not in name] + ["branch", "branch_g", "svc", "reserves", 1]


@settings(seeded, max_examples=100)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_random_dictionaries(changes):
    survives(lambda: rspace.load_case(as_dict(plain(), internal={"branch_is": 1}) | changes))
