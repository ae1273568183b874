"""Workbooks, DataFrames and Datasets."""

from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import Readings, limits, read

MODEL = SimpleNamespace(time_unit="cycles", measurement_units={"crack_length": "mm", "stiffness": ""}, input_units={})
ROWS = [["Specimen", "Cycles", "Crack length"], [7, 0, 9.125], [7, 500, None], ["007", 0, "9,5"]]
EXPECTED = Readings([0, 500, 0], {"crack_length": [9.125, np.nan, 9.5]}, ["7", "7", "007"])


def save(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "lab.xlsx")
    return folder / "lab.xlsx"


def test_the_only_sheet_with_readings_is_found(tmp_path):
    readings = read(save(tmp_path, Cover=[["Operator", "Kim"]], Data=[["Series 4"], [], *ROWS]), MODEL)
    assert readings == EXPECTED
    assert "Sheet: 'Data'; not read: 'Sheet', 'Cover'." in readings.notes


def test_of_two_sheets_with_readings_one_must_be_chosen(tmp_path):
    path = save(tmp_path, Monday=[["cycles", "stiffness"], [0, 1]], Friday=ROWS)
    with pytest.raises(InputError, match=r"'Monday', 'Friday'.*--sheet"):
        read(path, MODEL)
    with pytest.raises(InputError, match="no sheet 'Sunday'"):
        read(path, MODEL, sheet="Sunday")
    assert read(path, MODEL, sheet="friday") == read(path, MODEL, sheet=3) == EXPECTED


def test_cells_formatted_as_percentages_are_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["cycles", "Stiffness (%)"])
    book.active.append([0, 0.954])
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "lab.xlsx")
    assert read(tmp_path / "lab.xlsx", MODEL).values["stiffness"].tolist() == [0.954]


@pytest.mark.parametrize(("cell", "cause"), [("=1+1", "C5 holds a formula"), (True, "row 5: 'True'")])
def test_cells_that_hold_no_number_are_refused(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, Data=[*ROWS, [8, 0, cell]]), MODEL)


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [("MAX_BYTES", 10_000, "unpacked"), ("MAX_ROWS", 3, "3 rows"), ("MAX_CELLS", 9, "9 cells")],
)
def test_workbook_limits(tmp_path, monkeypatch, limit, value, cause):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, Data=ROWS), MODEL)


def test_dataframes():
    frame = pd.DataFrame(
        {"Specimen": ["7", "7", "007"], "cycles": [0, 500, 0], "crack_length": pd.array([9.125, None, 9.5])}
    )
    assert read(frame, MODEL) == read(frame.set_index(["Specimen", "cycles"]), MODEL) == EXPECTED
    with pytest.raises(InputError, match="row 2: 'x'"):
        read(frame.assign(crack_length=[1, "x", 2]), MODEL)
    with pytest.raises(InputError, match="is a date"):
        read(frame.assign(cycles=pd.Timestamp("2024-01-05")), MODEL)


def test_no_row_of_a_dataframe_is_taken_for_a_unit_row_or_footer():
    for cycles in (["x", 1], [1, "x"]):
        with pytest.raises(InputError, match="'x' in column 'cycles' is not a number"):
            read(pd.DataFrame({"cycles": cycles, "stiffness": np.nan}), MODEL)


def test_durations_are_converted():
    model = SimpleNamespace(time_unit="hours", measurement_units={"damage": None}, input_units={})
    frame = pd.DataFrame({"time": pd.to_timedelta(["30min", "1D"]), "damage": [1, 2]})
    assert read(frame, model).time.tolist() == [0.5, 24]


def test_a_dataset_with_units_padding_and_an_unrelated_variable():
    dataset = xr.Dataset(
        {
            "crack_length": (("cycles", "specimen"), [[1, 2], [3, np.nan]], {"units": "cm"}),
            "spectrum": ("frequency", [1, 2, 3]),
        },
        {"cycles": [0, 500], "specimen": ["a", "b"]},
    )
    assert read(dataset, MODEL) == Readings([0, 500, 0], {"crack_length": [10, 30, 20]}, "aab")
    assert read(dataset.sel(specimen="b"), MODEL) == Readings([0, 500], {"crack_length": [20, np.nan]}, "bb")
