"""However a table is saved it gives the same numbers, and however it is damaged nothing but InputError."""

import csv
import io
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import Readings, read, read_each

MODEL = SimpleNamespace(time_unit="cycles", measurement_units={"crack_length": "mm"}, input_units={})
SEEDED = settings(derandomize=True, max_examples=150, deadline=None, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("readings") / "lab.csv"


@st.composite
def fleets(draw):
    labels = st.sampled_from(["007", "7", "Pi\u00e8ce 1", "a;b", "c,d", "NA", "#3", "1.50", "Max"])
    lengths = st.integers(1, 10**7).map(lambda micrometres: micrometres / 1000) | st.just(np.nan)
    rows = draw(st.lists(st.tuples(st.integers(0, 10**8), labels, lengths), min_size=1, max_size=8))
    return sorted(rows, key=lambda row: row[0])


@st.composite
def saved(draw, rows):
    """Return the rows as some program would save them, and the name of its decimal mark."""
    mark, group = draw(st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]))
    digits, order = draw(st.sampled_from([3, 4])), draw(st.permutations(range(4)))
    missing, case = (
        draw(st.sampled_from(["", "NA", "NaN", "-"])),
        draw(st.sampled_from([str, str.upper, str.title])),
    )
    trailing = draw(st.sampled_from([[], [""]]))

    def number(value, digits):
        return missing if np.isnan(value) else f"{value:,.{digits}f}".translate({44: group, 46: mark})

    header = ["cycles", "specimen", draw(st.sampled_from(["crack_length_mm", "crack length [mm]"])), "remark"]
    table = [[case(name) for name in header]]
    table += [[number(time, 0), label, number(length, digits), "as found"] for time, label, length in rows]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows(draw(st.sampled_from([[], [["Fatigue test, rig 2"], ["Time:", "12.5"], []]])))
    writer.writerows([row[column] for column in order] + trailing for row in table)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), mark


@SEEDED
@given(fleets(), st.data())
def test_each_way_of_saving_gives_the_same_numbers_or_asks_for_the_decimal_mark(path, rows, data):
    content, mark = data.draw(saved(rows))
    path.write_bytes(content)
    times, labels, lengths = zip(*rows, strict=True)
    expected = Readings(times, {"crack_length": lengths}, labels)
    assert read(path, MODEL, decimal=mark) == expected
    assert read_each(path, MODEL, decimal=mark) == expected.split()
    try:
        unaided = read(path, MODEL)
    except InputError as error:
        assert "--decimal" in str(error)
    else:
        assert unaided == expected or "--decimal" in " ".join(unaided.warnings)


@SEEDED
@given(fleets(), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, rows, data):
    content, _ = data.draw(saved(rows))
    start = data.draw(st.integers(0, len(content)))
    noise = data.draw(st.binary(max_size=4) | st.text('",;\n\t (#%e-', max_size=4).map(str.encode))
    path.write_bytes(content[:start] + noise + content[start + data.draw(st.integers(0, 30)) :])
    with suppress(InputError):
        read(path, MODEL)
