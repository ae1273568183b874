"""A fleet in the files of a folder, or on the sheets of a workbook."""

from types import SimpleNamespace

import pandas as pd
import pytest

from ppl_prognostics import InputError, Readings, read, read_each

MODEL = SimpleNamespace(time_unit="cycles", measurement_units={"x": "mm"}, input_units={})
TABLES = {"007": pd.DataFrame({"cycles": [1, 2], "x": [3, 4]}), "B 2": pd.DataFrame({"N": [5], "x (cm)": [0.6]})}
EXPECTED = Readings([1, 2, 5], {"x": [3, 4, 6]}, ["007", "007", "B 2"])


def test_each_file_is_a_specimen_but_for_the_lives_and_what_is_no_table(tmp_path):
    TABLES["007"].to_csv(tmp_path / "007.csv", index=False)
    TABLES["B 2"].to_excel(tmp_path / "B 2.xlsx", index=False)
    assert read(tmp_path, MODEL) == EXPECTED
    (tmp_path / "lives.csv").write_text("specimen,cycles,failed\n007,9,1\nB 2,8,0")
    for name in ("photo.png", ".hidden.csv", "~$B 2.xlsx"):
        (tmp_path / name).write_text("?")
    readings = read(tmp_path, MODEL, lives=tmp_path / "lives.csv")
    assert (readings.time.tolist(), ["'photo.png' were not read" in one for one in readings.warnings]) == (
        [1, 2, 9, 5, 8],
        [True],
    )


def test_a_bad_file_is_named_and_spares_the_rest_of_a_fleet(tmp_path):
    with pytest.raises(InputError, match="no table in it"):
        read(tmp_path, MODEL)
    TABLES["007"].to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "b.txt").write_text("Tested on Monday")
    with pytest.raises(InputError, match=r"^b\.txt: "):
        read(tmp_path, MODEL)
    assert [type(one) for one in read_each(tmp_path, MODEL).values()] == [Readings, InputError]
    TABLES["007"].assign(specimen="a").to_csv(tmp_path / "b.txt", index=False)
    with pytest.raises(InputError, match=r"'a' is in both a\.csv and b\.txt"):
        read_each(tmp_path, MODEL)


def test_each_sheet_is_a_specimen_if_that_is_said(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "tests.xlsx") as book:
        for name, table in (TABLES | {"Notes": pd.DataFrame({"remark": ["dry"]})}).items():
            table.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match=r"--sheet '\*' if each is a specimen"):
        read(path, MODEL)
    readings = read(path, MODEL, sheet="*")
    assert (readings, ["'Notes'" in warning for warning in readings.warnings]) == (EXPECTED, [True])


def test_equipment_names_a_specimen_only_where_nothing_else_does():
    frame = pd.DataFrame({"device": ["rig", "rig"], "cycles": [1, 2], "x": [3, 4]})
    assert (read(frame, MODEL).specimen, read(frame.assign(unit=7), MODEL).specimen) == (("rig",) * 2, ("7",) * 2)
