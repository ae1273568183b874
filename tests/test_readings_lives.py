"""Lives, bounds and non-detections, as files and programs give them."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppl_prognostics import InputError, Readings, read, read_each

MODEL = SimpleNamespace(time_unit="cycles", measurement_units={"length": "mm"}, input_units={"stress": "MPa"})
READINGS = "specimen,cycles,length\nA1,100,1.0\nA1,200,1.5\nB2,100,1.1\n"
NAN = np.nan


@pytest.fixture
def load(tmp_path):
    def opened(readings, lives=None, reader=read, **options):
        files = [tmp_path / name if text else None for name, text in (("data.csv", readings), ("lives.csv", lives))]
        for file, text in zip(files, (readings, lives), strict=True):
            if file:
                file.write_text(text, encoding="utf-8")
        return reader(files[0], MODEL, lives=files[1], **options)

    return opened


@pytest.mark.parametrize(
    ("word", "outcome"),
    [(word, 1) for word in ("1", "1.0", "yes", "Y", "TRUE", "Broken", "failed")]
    + [(word, 0) for word in ("0", "no", "False", "run-out", "Run out", "RO", "intact")],
)
def test_the_words_for_an_outcome(load, word, outcome):
    assert load(None, f"specimen,cycles,failed\nA,100,{word}\n").failed.tolist() == [outcome]
    assert Readings([100], {}, failed=[word]).failed.tolist() == [outcome]


@pytest.mark.parametrize("word", ["2", "0.5", "-1", "0.1", "maybe", "1?0"])
def test_another_word_is_refused(load, word):
    with pytest.raises(InputError, match=r"line 2.*does not say whether the life ended"):
        load(None, f"specimen,cycles,failed\nA,100,{word}\n")


def test_a_table_of_lives_and_a_failed_column_say_the_same(load):
    joined = load(READINGS, "specimen;Cycles to failure (x1000);Status\nB2;0,1;run-out\nA1;0,25;broken\nC3;0,05;yes\n")
    column = "specimen,cycles,length,failed\nA1,100,1.0,\nA1,200,1.5,\nA1,250,,1\nB2,100,1.1,0\nC3,50,,1\n"
    assert joined == load(column) == read(joined.to_dataframe(), MODEL) == pickle.loads(pickle.dumps(joined))
    assert joined.warnings == ()


def test_a_load_in_the_table_of_lives_holds_throughout(load):
    joined = load(READINGS, "specimen,cycles,failed,stress (GPa)\nA1,250,1,0.1\nB2,300,,0.2\n")
    assert joined.values["stress"].tolist() == [100, 100, 100, 200]


def test_plain_stress_life_data_needs_no_names(load):
    text = "stress,cycles,failed\n200,1000,1\n100,90000,1\n80,2000000,0\n"
    assert load(text) == load(None, text)
    assert list(load(text).split()) == ["line 2", "line 3", "line 4"]


def test_a_failure_between_two_inspections(load):
    joined = load(READINGS, "specimen,kcycles,failed,last intact\nA1,0.4,1,0.3\nB2,0.2,1,0.1\n")
    assert joined == Readings(
        [100, 200, 300, 400, 100, 200],
        {"length": [1, 1.5, NAN, NAN, 1.1, NAN]},
        ["A1"] * 4 + ["B2"] * 2,
        failed=[NAN, NAN, 0, "found", 0, "found"],
    )


@pytest.mark.parametrize(
    ("lives", "message"),
    [
        ("A1,150,1\nB2,100,0", "'A1' has a reading at 200, after its fracture at 150"),
        ("A1,150,0\nB2,100,0", "'A1' has a reading at 200, after its run-out at 150"),
        ("A1,250,1\nB-3,300,1", "'B-3' has a life in lives.csv but no readings, and 'B2' has readings but no life"),
        ("a01,250,1", "'a01' has a life .* 'A1' has readings"),
        ("A1,250,1\nB2,300,1\nA1,260,1", "'A1' has two lives, on line 2 and line 4"),
    ],
)
def test_bad_lives_are_refused_by_name(load, lives, message):
    with pytest.raises(InputError, match=message):
        load(READINGS, f"specimen,cycles,failed\n{lives}\n")


@pytest.mark.parametrize(
    ("rows", "lives", "message"),
    [
        ("A,100,1,1\nA,200,2,", None, "'A' has a reading at 200, after its fracture at 100"),
        ("A,100,1,1\nA,200,2,1", None, "'A' has two lives"),
        ("A,100,1,1", "specimen,cycles,failed\nA,300,1\n", "'A' has two lives"),
        ("A,100,1,0", "specimen,cycles\nA,300\n", "--column lives.failed=HEADER"),
    ],
)
def test_a_bad_failed_column_is_refused_by_name(load, rows, lives, message):
    with pytest.raises(InputError, match=message):
        load(f"specimen,cycles,length,failed\n{rows}\n", lives)


def test_a_failed_column_does_not_hide_a_measurement_that_was_not_recognised(load):
    with pytest.raises(InputError, match="no column is recognised as length"):
        load("specimen,cycles,size,failed\nA,100,1,0\nA,200,2,1\n")


def test_one_bad_life_does_not_sink_a_fleet(load):
    found = load(READINGS, "specimen,cycles,failed\nA1,150,1\nB2,300,0\n", reader=read_each)
    assert isinstance(found["A1"], InputError)
    assert found["B2"].time.tolist() == [100, 300]


def test_lives_that_are_cut_short_become_run_outs_under_their_loads(load):
    cut = load(None, "specimen,cycles,failed,stress\nA,100,1,200\nB,900,1,150\nC,2000,0,100\n").until(500)
    assert cut == Readings([100, 500, 500], {"stress": [200, 150, 100]}, "ABC", failed=[1, 0, 0])


def test_bounds_are_converted_and_are_no_values(load):
    found = load('cycles;length (cm)\n1;ND\n2;n.d.\n3;< 0,08\n4;0,2\n5;">5"\n6;\u22640,1\n7;<LOD\n')
    assert found == Readings(range(1, 8), {"length": ["ND", "ND", "<0.8", 2, ">50", "<1", "ND"]})
    assert np.isnan(found.values["length"]).sum() == 6
    assert found.present(["length"]).all()


@pytest.mark.parametrize("cells", ["1,<abc,10", "1,<,10", "1,2,<10", "<1,2,10"])
def test_a_bound_must_be_a_number_and_of_a_measurement(load, cells):
    with pytest.raises(InputError, match=r"line 3.*is not a number"):
        load(f"cycles,length,stress\n0,1,10\n{cells}\n")


CELLS = st.one_of(st.just("ND"), st.just(NAN), *(st.integers(1, 99).map(form.format) for form in ("{}", "<{}", ">{}")))


@given(st.lists(CELLS, min_size=1, max_size=8), st.sampled_from([NAN, 0, 1]), st.integers(0, 8))
@settings(derandomize=True, max_examples=40, deadline=None)
def test_bounds_and_lives_survive_splitting_joining_and_a_table(cells, outcome, cut):
    whole = Readings(np.arange(len(cells)) + 1.0, {"length": cells}, failed=[NAN] * (len(cells) - 1) + [outcome])
    assert Readings.concatenate([whole.take(slice(cut)), whole.take(slice(cut, None))]) == whole
    assert read(pd.DataFrame(whole.to_dataframe()), MODEL) == whole


@pytest.mark.parametrize(("header", "options"), [("Run-out", {}), ("is censored", {"lives.failed": "is censored"})])
def test_a_column_of_run_outs_is_read_the_other_way_round(load, header, options):
    found = load(None, f"specimen,cycles,{header}\nA,100,0\nB,900,yes\nC,300,broken\n", columns=options)
    assert found.failed.tolist() == [1, 0, 1]


def test_a_name_alone_says_that_a_life_is_unknown(load):
    found = load(READINGS, "specimen,cycles,failed\nA1,250,1\nC3,50,1\nB2,,\n")
    assert (found.time.tolist(), found.warnings) == ([100, 200, 250, 100, 50], ())
