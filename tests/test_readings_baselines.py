"""Relative readings, and values that a model could never give."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ppl_prognostics import InputError, read, read_each, simulate
from ppl_prognostics.report.reach import impossible_readings

LOG = pd.DataFrame(
    {
        "specimen": list("AAAAABB"),
        "cycles": [1, 5, 10, 1000, 5000, 100, 2000],
        "Stiffness (GPa)": [20, 32, 31, 30, "<28", 50, 45],
    }
)


def test_each_specimen_is_divided_by_its_own_early_value(published):
    readings = read(LOG, published, relative="stiffness")
    np.testing.assert_allclose(readings.values["stiffness"], [20 / 31, 32 / 31, 1, 30 / 31, np.nan, 1, 0.9])
    assert readings.below["stiffness"][4] == pytest.approx(28 / 31)
    assert "stiffness of specimen 'A': divided by 31, the median of its 3 readings to 10." in readings.notes
    assert read_each(LOG, published, relative=["stiffness"]) == readings.split()
    assert read(LOG, published, relative={"stiffness": 50}).values["stiffness"][0] == 0.4


def test_a_baseline_that_cannot_be_right_is_refused_or_doubted(published):
    for relative, words in {
        "max_stress": "measurement",
        "crack_density": "in 1/m",
        True: "names",
        (): "--relative",
    }.items():
        with pytest.raises(InputError, match=words):
            read(LOG, published, relative=relative)
    with pytest.raises(InputError, match="positive number"):
        read(LOG, published, relative={"stiffness": True})
    assert "not positive at 2000" in read(LOG.replace(45, 0), published, relative="stiffness").warnings[-1]
    each = read_each(LOG.replace(50, 0), published, relative="stiffness")
    assert (len(each["A"]), "early stiffness of specimen 'B' is 0" in str(each["B"])) == (5, True)
    assert "next readings are near 45" in read(LOG.replace(50, 5), published, relative="stiffness").warnings[0]


def test_a_monitor_refuses_new_rows_divided_by_their_own_first_value(cli):
    Path("old.csv").write_text("cycles,stiffness\n10,30\n1000,29.5\n")
    Path("new.csv").write_text("cycles,stiffness\n5000,28.5\n")
    update = ("update", "state.nc", "cfrp_published", "--particles", 64, "--samples", 100, "--relative")
    assert cli(*update, "stiffness", "old.csv")[0] == 0
    status, _, err = cli(*update, "stiffness", "new.csv")
    assert (status, "lacks the early value" in err) == (2, True)
    assert cli(*update, "stiffness=30", "new.csv", "--json")[1]["readings"] == 3


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([31_709, 31_000, 30_500], "give --relative stiffness"),
        ([0.04, 0.07, 0.09], "loss of stiffness"),
        ([4, 7, 9], "loss of stiffness"),
        ([96, 93, 91], "--unit stiffness=%"),
        ([0.96, 0, 0.91], "fault of the gauge"),
    ],
)
def test_check_flags_values_that_the_model_could_never_give(cli, values, words):
    pd.DataFrame({"cycles": [10, 1000, 10_000], "stiffness": values}).to_csv("log.csv", index=False)
    status, out, _ = cli("check", "cfrp_shear_lag", "log.csv", "--json")
    assert (status, len(out["warnings"]), words in out["warnings"][0]) == (0, 1, True)


def test_sound_readings_are_not_flagged(published, l1s19):
    assert impossible_readings(published, l1s19, None) == []
    assert impossible_readings(published, simulate(published, l1s19.time, 20).readings, None) == []


def test_a_load_in_another_unit_is_flagged(published):
    readings = read(pd.DataFrame({"cycles": [10], "stiffness": [0.95], "max_stress": [0.112]}), published)
    assert "--unit max_stress=UNIT" in impossible_readings(published, readings, None)[0]
