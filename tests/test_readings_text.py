"""Text files as laboratories save them give the clean file's numbers, or a message with the cause."""

from types import SimpleNamespace

import numpy as np
import pytest

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import Readings, limits, read, read_each


def model(time_unit="cycles", inputs=None, **measurements):
    return SimpleNamespace(time_unit=time_unit, measurement_units=measurements, input_units=inputs or {})


CRACK = model(crack_length="mm", inputs={"stress_range": "MPa"})
COUPON = model(crack_density="1/m", stiffness="")
CLEAN = Readings([0, 40000], {"crack_length": [12.7, 25.4]})
HEAD = "cycles,crack_length\n"


@pytest.fixture
def load(tmp_path):
    def load(content, model=CRACK, reader=read, **options):
        path = tmp_path / "lab.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, model, **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff"Nombre de cycles";"Crack length (mm)";"Etape";\r\n0;12,7;2;\r\n40.000;25,4;2;\r\n',
        "Cycle\tCrack length, mm\n0\t12,7\n40 000\t25,4",
        "Export\t\t\n\t\t\nRig 4\tTime:\t12.5\nCycle Count\tCrack Length\tForce\ncycles\tin\tkN\n"
        "0\t0.5\t2\nRig 4\tTime:\t99.1\nCycle Count\tCrack Length\tForce\ncycles\tin\tkN\n40000\t1\t2\n",
        "Cycle Count   Crack Length (mm)\n-----------   ------\n    0   12.7\n40000   25.4\n",
        "# cycles crack_length\n0.0e+00 1.27e+01\n4.0e+04 2.54e+01\n",
        "Time and crack_length of specimen 3, by hand\nN,CrackLength\n0,12.7\n# paused\n,\n40000,25.4\n",
        'sep=,\nCYCLES,CRACK_LENGTH_MM\n0,12.7\n"40,000",25.4\n',
        "| cycles | crack length in inches |\n|---|---|\n| 0 | .5 |\n| 4e4 | 1 |\n",
        "kcycles,crack_length [m]\n0,0.0127\n40,0.0254\n",
        "Cycles (x1000),crack_length_um\n0,12700\n40,25400\n",
        "Cycles,crack_length\nmillions,(cm)\n0,1.27\n0.04,2.54\n",
        "Time (s),N,t (mm),crack_length,crack_length_sd\n5,0,2,12.7,1\n9,40000,2,25.4,1\n",
        "time,crack_length\r0,0.5 in\r40000,1 in\r\x1a",
        "cycles,crack_length\uff08mm\uff09\n0,\uff11\uff12\uff0e\uff17\n40000,25.4\n",
        'cycles,crack_length,note\n0,12.7,"a; b,\nc"\n40000,25.4,load 3 4 5\n',
        (HEAD + "0,12.7\n40000,25.4\n").encode("utf-16-be"),
    ],
)
def test_look_alikes_give_the_clean_numbers_without_warnings(load, content):
    readings = load(content, model(crack_length="mm"))
    assert readings == CLEAN
    assert readings.warnings == ()


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (
            "cycles;crack_length\n0;12,700\n40000;25,400\n",
            "line 2: '12,700'.*--decimal",
            {"decimal": "comma"},
        ),
        ("cycles;crack_length\n0;12.700\n40000;25.400\n", "12.7 or 12700.*--decimal", {"decimal": "."}),
        (HEAD + "40000,25.4\n0,12.7\n", "line 3: time runs backwards.*40000 to 0.*--sort", {"sort": True}),
        (
            "cycles,a (in)\n0,0.5\n40000,1\n",
            r"--column 'crack_length=a \(in\)'",
            {"columns": {"crack_length": "a"}},
        ),
        ("Total cycles,Cycle,crack_length\n0,1,12.7\n40000,1,25.4\n", "#1.*#2", {"columns": {"time": "#1"}}),
        ("0,12.7\n40000,25.4\n", "no header row", {"columns": {"time": "#1", "crack_length": "#2"}}),
        ("hours,crack_length\n0,12.7\n40000,25.4\n", "'hours'.*--unit time=", {"units": {"time": "cycles"}}),
        ("cycles,crack_length (left)\n0,0.5\n40000,1\n", "'left'.*--unit", {"units": {"crack_length": "in"}}),
        (
            "cycles,crack_length_mm\n-,in\n0,0.5\n40000,1\n",
            "'mm', 'in'.*--unit",
            {"units": {"crack_length": "in"}},
        ),
        ("cycles,crack_length,unit\n0,0.5,in\n40000,1,in\n", "give units", {"units": {"crack_length": "in"}}),
        (
            "specimen,cycles,crack_length\nA,0,12.7\n,40000,25.4\n",
            "line 3.*empty",
            {"columns": {"specimen": ""}},
        ),
        (
            ("\u0164\n" + HEAD + "0,12.7\n40000,25.4\n").encode("cp1250"),
            "line 1.*--encoding",
            {"encoding": "cp1250"},
        ),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(load, content, cause, options):
    with pytest.raises(InputError, match=f"^lab.csv: .*{cause}"):
        load(content)
    assert load(content, **options) == CLEAN


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEAD, "no readings"),
        ("when,crack_length\n0,1\n", "time.*'when'.*--column time="),
        (HEAD + "0,9\n\n5,nine\n", "line 4: 'nine' in column 'crack_length' is not a number"),
        (HEAD + "zero,nine\n5,9\n", "line 2: 'nine'"),
        (HEAD + "0,9\nlater,10\n", "line 3: 'later'"),
        (HEAD + "0,9\nfive,ten\n", "line 3"),
        (HEAD + "0,1_0\n", "'1_0'"),
        (HEAD + "0,1e999\n", "not finite"),
        (HEAD + "-5,9\n", "'-5'.*negative"),
        (HEAD + "0,9\n,10\n", "line 3 has a reading but no time"),
        (HEAD + "2024-01-05,9\n", "is a date"),
        (HEAD + "0,9,5\n10,9,7\n", "line 2 has 3 cells under 2 headers"),
        ("cycles;crack_length\n0;9,5\n1;9.6\n2;9,7\n", "line 3: '9.6'.*decimal comma"),
        ("cycles crack_length stress_range\n0 9 50\n5 50\n6 9 50\n7 9 50\n", "line 3 has 2 cells"),
        ('cycles,crack_length,note\n0,9,"open\n5,10,x\n', "line 2 opens a quotation mark"),
        ("cycles,crack_length (MPa)\n0,9\n", "'MPa', which cannot be converted to the model's 'mm'"),
        ("cycles,crack_length (9**9**9)\n0,9\n", "not a unit"),
        (HEAD + "0,9\n1,\0\n2,9\n", "line 3 holds a NUL"),
        ("\u00e9\n".encode() + b"cycles,crack_length\n0,9\xff\n", "line 3 is not text"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (b"PK\x03\x04 and then nothing", "not a readable .xlsx"),
    ],
)
def test_faults_are_named(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"length": "x"}}, "'length'.*'crack_length'"),
        ({"columns": {"time": "x"}}, "'x' for time.*'cycles'"),
        ({"units": {"length": "mm"}}, "--unit names 'length'"),
        ({"decimal": ";"}, "--decimal takes"),
        ({"encoding": "runes"}, "no text encoding 'runes'"),
        ({"sheet": "Data"}, "--sheet is for"),
    ],
)
def test_wrong_options_are_named(load, options, cause):
    with pytest.raises(InputError, match=cause):
        load(HEAD + "0,9\n", **options)


def test_what_is_no_file_is_named(tmp_path):
    for source, cause in (
        ("l1s91", "shipped name: .*l1s19"),
        (tmp_path, "a folder with no table"),
        ([1], "not list"),
    ):
        with pytest.raises(InputError, match=cause):
            read(source, CRACK)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (HEAD + "0,9\n0,9\n", "line 3 is identical to line 2"),
        (HEAD + "0,9\n5,10\nMean,9.5\nEnd of test\n", "line 4 was skipped as a footer"),
        (HEAD + "0,9\n5\n", "line 3 has 1 cells"),
        ("cycles,load\n0,5\n" + HEAD + "0,9\n", "only the table under line 3"),
        (HEAD + "0,-999\n", "missing reading"),
        (HEAD + "0,\n5,NA\n", "every reading of 'crack_length' is missing"),
        (HEAD + "0,9.5\n40.000,9.7\n", "'40.000' in column 'cycles' was read as 40,"),
        ("cycles;crack_length\n0;9.0\n5;9,125\n", "'9,125' in column 'crack_length' was read as 9125"),
        ("cycles\tcrack_length\n0\t9.125\n", "taken to be a point"),
        ("Units: inches\n" + HEAD + "0,1\n", "title block says 'Units: inches'"),
        ("cycles,crack_length,stres_range\n0,9,50\n", "--column stress_range=stres_range"),
        ("sample,cycles,crack_length\n1,0,9\n2,5,10\n", "'sample' differs in every row"),
        ("rig,cycles,crack_length\na,0,9\nb,0,8\na,5,10\nb,5,11\n", "--column specimen="),
        ("specimen,cycles,crack_length\na1,0,9\nA1,5,10\n", "'a1' and 'A1'"),
        (("\u00b0C\n" + HEAD + "0,9\n").encode("cp1252"), "Windows-1252"),
    ],
)
def test_doubts_are_warnings(load, content, warning):
    assert warning in " ".join(load(content).warnings)


def test_missing_readings_percentages_and_inputs(load):
    readings = load("cycles,Stiffness (%),crack density (1/mm)\n0,,\n5,95.4,n/a\n5,-,0.2\n", COUPON)
    expected = {"crack_density": [np.nan, np.nan, 200], "stiffness": [np.nan, 0.954, np.nan]}
    assert readings == Readings([0, 5, 5], expected)
    assert "stiffness: column 'Stiffness (%)', converted from % to a pure number." in readings.notes
    assert "crack_density: no column." in load("cycles,stiffness\n0,95%\n", COUPON).notes
    stress = load("cycles,crack_length,Stress range (ksi)\n0,9,10\n").values["stress_range"]
    assert stress == pytest.approx([68.94757])


def test_a_first_reading_is_not_taken_for_a_unit_row(load):
    assert load("specimen,cycles,crack_length\nM,1,\nM,2,9\n").time.tolist() == [1, 2]


def test_labels_survive_decomposed_accents_and_looking_like_a_footer(load):
    readings = load("specimen,cycles,crack_length\n1\u00e8,0,9\n1e\u0300,5,10\nMax,0,9\n")
    assert readings.specimen == ("1\u00e8", "1\u00e8", "Max")


def test_time_is_converted_only_if_the_model_has_a_unit(load):
    content = "unit,Time (min),damage_pct\n007,0,1\n007,90,2\n"
    assert load(content, model("", damage=None)) == Readings([0, 90], {"damage": [1, 2]}, ["007"] * 2)
    assert load(content, model("hours", damage="")) == Readings([0, 1.5], {"damage": [0.01, 0.02]}, ["007"] * 2)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("cycles,Specimen L,Specimen M\n0,9,8\n5,10,\n7,,11\n", {}),
        ("cycles,L (mm),M (cm)\n0,9,0.8\n5,10,\n7,,1.1\n", {"crack_length": "*"}),
        ("cycles,a_L_mm,a_M_mm,note\n0,9,8,x\n5,10,,y\n7,,11,z\n", {"crack_length": "a_*"}),
        ("N L,a L,N M,a M\n0,9,0,8\n5,10,7,11\n", {"time": "N *", "crack_length": "a *"}),
    ],
)
def test_wide_tables(load, content, columns):
    expected = Readings([0, 5, 0, 7], {"crack_length": [9, 10, 8, 11]}, "LLMM")
    assert load(content, columns=columns) == expected


def test_wide_tables_with_numbers_for_headers_or_a_time_for_each_specimen(load):
    content = "crack_length,1,2\n9,0,0\n10,50,60\n11,70,\n"
    expected = Readings([0, 50, 70, 0, 60], {"crack_length": [9, 10, 11, 9, 10]}, "11122")
    assert load(content, columns={"time": "*"}) == expected
    with pytest.raises(InputError, match=r"--column 'crack_length=\*'"):
        load("cycles,1,2\n0,9,9\n")


def test_one_specimens_fault_does_not_sink_the_fleet(load):
    content = "specimen,cycles,crack_length\n007,0,9\nb,0,x\nc,5,9\nc,0,9\nd,0,9,5\n007,5,10\n"
    results = load(content, reader=read_each)
    assert results["007"] == Readings([0, 5], {"crack_length": [9, 10]}, ["007"] * 2)
    for label, cause in (("b", "line 3: 'x'"), ("c", "line 5: time runs backwards"), ("d", "line 6 has 4")):
        assert isinstance(results[label], InputError)
        assert cause in str(results[label])


def test_a_long_machine_log(load):
    rows = "".join(f"{cycle};{9 + cycle / 1e4:.4f};3,25;0,5\n" for cycle in range(45_000)).replace(".", ",")
    readings = load("Cycles;Crack length (mm);Max (kN);Min (kN)\n" + rows)
    assert (len(readings), readings.values["crack_length"][-1]) == (45_000, 13.4999)


@pytest.mark.parametrize(
    ("limit", "noun"),
    [("MAX_BYTES", "MB"), ("MAX_ROWS", "rows"), ("MAX_CELLS", "cells"), ("MAX_COLUMNS", "columns")],
)
def test_limits(load, monkeypatch, limit, noun):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"limit of .* {noun}"):
        load(HEAD + "0,9\n" * 20)
