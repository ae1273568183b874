"""From an xlsx workbook to cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ppl_prognostics.errors import InputError
from ppl_prognostics.readings import limits
from ppl_prognostics.readings.grid import Cell, Grid, HeaderScore, Remarks, Row, TextUnderPercentFormat, listed, quoted
from ppl_prognostics.readings.number_formats import as_shown

ZIP_SIGNATURE = b"PK\x03\x04"


@contextmanager
def _opened(content: bytes) -> Iterator[Any]:
    try:
        _check_size(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports styles and extensions that it drops
            yield _open(content, formulas=False)
    except InputError:
        raise
    except Exception as error:  # a damaged archive surfaces as anything from KeyError to ParseError
        raise InputError(
            f"the file is not a readable .xlsx workbook ({quoted(str(error))}). Save it as .xlsx or CSV."
        ) from error


def sorted_sheets(content: bytes, score: HeaderScore) -> tuple[list[str], list[str]]:
    """Return the titles of the sheets that hold the model's columns, and of the others that are not empty."""
    with _opened(content) as book:
        return _sorted(book, score)


def read_workbook(content: bytes, sheet: str | int | None, score: HeaderScore, remarks: Remarks) -> Grid:
    """Return the cells of the sheet named, or of the only one that holds the model's columns."""
    with _opened(content) as book:
        title = _only_sheet(book, score) if sheet is None else _named_sheet(book, str(sheet))
        numbered = list(_rows(book[title]))
        if any("" in row for _, row in numbered):
            _check_formulas(book[title], content)
    others = [other for other in book.sheetnames if other != title]
    remarks.notes.append(f"Sheet: {quoted(title)}" + (f"; not read: {listed(others)}." if others else "."))
    return Grid([row for _, row in numbered], [line for line, _ in numbered])


def _open(content: bytes, *, formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False)


def _check_size(content: bytes) -> None:
    """Count tags, which is a hundred times quicker than parsing them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "the unpacked workbook")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                limits.check_table(rows=archive.read(name).count(b"</row>"))


def _named_sheet(book: Any, sheet: str) -> str:
    titles: list[str] = [worksheet.title for worksheet in book.worksheets]
    choices = {str(number): title for number, title in enumerate(titles, 1)}
    choices |= {title.strip().casefold(): title for title in titles}
    if sheet.strip().casefold() not in choices:
        raise InputError(f"there is no sheet {quoted(sheet)}. Give --sheet one of {listed(titles)}.")
    return choices[sheet.strip().casefold()]


def _sorted(book: Any, score: HeaderScore) -> tuple[list[str], list[str]]:
    samples = {
        worksheet.title: [row for _, row in islice(_rows(worksheet), limits.HEADER_SEARCH_ROWS)]
        for worksheet in book.worksheets
    }
    scores = {title: score(rows) for title, rows in samples.items() if rows} or dict.fromkeys(samples, 0)
    # Time and one more column make a table of readings; short of that, take what comes closest.
    enough = min(2, max(scores.values()))
    return [title for title in scores if scores[title] >= enough], [title for title in scores if scores[title] < enough]


def _only_sheet(book: Any, score: HeaderScore) -> str:
    titles = _sorted(book, score)[0]
    if len(titles) > 1:
        raise InputError(
            f"the readings could be on any of the sheets {listed(titles)}. Choose with --sheet NAME, "
            "or give --sheet '*' if each is a specimen."
        )
    return titles[0]


def _stored_rows(worksheet: Any) -> Iterator[Any]:
    worksheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    cells = 0
    for line, row in enumerate(worksheet.iter_rows(), 1):
        cells += len(row)
        limits.check_table(line, cells)
        yield row


def _rows(worksheet: Any) -> Iterator[tuple[int, Row]]:
    for line, stored in enumerate(_stored_rows(worksheet), 1):
        row = [_cell(cell) for cell in stored]
        if row.count("") < len(row):
            yield line, row


def _cell(cell: Any) -> Cell:
    if cell.value is None:
        return ""
    if type(cell.value) not in (int, float):
        text = str(cell.value).strip()
        return TextUnderPercentFormat(text) if as_shown(1.0, cell.number_format) != 1 else text
    return as_shown(float(cell.value), cell.number_format)


def _check_formulas(worksheet: Any, content: bytes) -> None:
    """Refuse a formula that was never calculated: it would pass for a missing reading."""
    formulas = _open(content, formulas=True)[worksheet.title]
    for results, written in zip(_stored_rows(worksheet), _stored_rows(formulas), strict=True):
        for result, cell in zip(results, written, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"cell {cell.coordinate} holds a formula without its result. "
                    "Open the workbook in a spreadsheet program and save it."
                )
