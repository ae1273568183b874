"""The Readings class and the shipped data."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import Readings, read, read_each

FLEET = Readings([0, 0, 10, 5], {"damage": [1, 2, np.nan, 4]}, ["b", "007", "b", "007"], "lab.csv")


def test_rows_are_grouped_by_specimen_in_order_of_first_appearance():
    assert FLEET.specimen == ("b", "b", "007", "007")
    assert FLEET.time.tolist() == [0, 10, 0, 5]
    assert FLEET.split()["007"] == Readings([0, 5], {"damage": [2, 4]}, ["007", "007"])
    assert list(Readings([1], {}).split()) == ["1"]


def test_readings_are_copies_that_cannot_change_even_after_pickling():
    time = np.array([0.0, 1.0])
    original = Readings(time, {"damage": [1, 2]}, notes=["a note"])
    time[0] = 9
    for readings in (original, pickle.loads(pickle.dumps(original))):
        assert (readings.time.tolist(), readings.notes) == ([0, 1], ("a note",))
        assert not readings.time.flags.writeable
        assert not readings.values["damage"].flags.writeable
        with pytest.raises(TypeError):
            readings.values["other"] = time


def test_selecting_and_joining():
    assert FLEET.until(5).time.tolist() == [0, 0, 5]
    assert len(FLEET.until(-1)) == len(FLEET.take([])) == 0
    assert FLEET.take([1, 3]) == FLEET.take(FLEET.time > 0) != FLEET
    assert Readings.concatenate([FLEET.until(0), FLEET.take(FLEET.time > 0)]) == FLEET
    joined = Readings.concatenate([Readings([0], {"a": [1]}), Readings([1], {"b": [2]})])
    assert joined == Readings([0, 1], {"a": [1, np.nan], "b": [np.nan, 2]})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Readings([1, 0], {}), "backwards in row 2"),
        (lambda: Readings([-1], {}), "at least 0"),
        (lambda: Readings([np.nan], {}), "at least 0"),
        (lambda: Readings([0], {"a": [np.inf]}), "infinite"),
        (lambda: Readings([0], {"a": ["x"]}), "must hold numbers"),
        (lambda: Readings(np.array(["2020-01-01"], "datetime64[D]"), {}), "dates"),
        (lambda: Readings([0], {"a": [1, 2]}), "1 times but 2 values"),
        (lambda: Readings([0], {}, ["a", "b"]), "2 specimen labels"),
        (lambda: Readings([[0]], {}), "shape"),
        (lambda: Readings.concatenate([FLEET, Readings([0], {})]), "labels"),
    ],
)
def test_impossible_readings_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_users_text_stays_text_in_html():
    html = Readings([0], {"<u>": [1]}, ["<script>"], "<img>", ["<i>"], ["<b>"])._repr_html_()
    for tag in ("u", "script", "img", "i", "b"):
        assert f"<{tag}>" not in html
        assert f"&lt;{tag}&gt;" in html


def test_alloy_a():
    model = SimpleNamespace(time_unit="cycles", measurement_units={"crack_length": "mm"}, input_units={})
    readings = read("alloy_a", model)
    assert (len(readings), len(read_each(readings, model))) == (262, 21)
    assert readings.values["crack_length"][0] == 22.86
    assert sum(one.values["crack_length"][-1] >= 40.64 for one in readings.split().values()) == 12
    assert read(readings, model) is readings
    assert read(readings.to_dataframe(), model) == readings


def test_l1s19_is_read_without_loading_pint_or_openpyxl():
    script = """
import sys, types
from ppl_prognostics.readings import read
units = {"crack_density": "1/m", "stiffness": ""}
found = read("l1s19", types.SimpleNamespace(time_unit="cycles", measurement_units=units, input_units={}))
print(len(found), found.time[-1], found.values["crack_density"][-1], found.warnings)
print({"pint", "openpyxl"} & set(sys.modules))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.splitlines() == ["13 100000.0 424.5 ()", "set()"]
