"""Writes a result to a folder: NetCDF, plots, tables and one self-contained page."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..prognosis import LifeDistribution
from ..readings import Readings
from ..results import make_folder, save_tree, write_atomically
from .flags import summary_with_flags
from .pages import PAGES

_FOR_REPEATING = (
    *("model", "model_settings", "seed", "filter", "sampler", "horizon", "load"),
    *("inference_library_version", "versions"),
)


def write_report(
    result: Any,
    folder: str | Path,
    *,
    beside: Mapping[str, LifeDistribution] | None = None,
    command: str = "",
    later: Readings | None = None,
) -> Path:
    """Write ``report.html``, with the result as NetCDF, its plots as PNG and any table as CSV.

    Parameters
    ----------
    result
        What :func:`predict`, :func:`smooth`, :func:`calibrate`, :func:`compare`, :func:`backtest`,
        :func:`predict_fleet` or :func:`sensitivity` returns.
    folder : str or Path
        It is made if need be. Files of an earlier report there are replaced.
    beside : mapping of predictions by name, optional
        Scenarios to show with a prediction, or the averaged life to show with a comparison.
    command : str, optional
        How the result was made, for the page's last section.
    later : Readings, optional
        The specimen's record. Rows after the prediction's time are drawn on its damage curve.

    Returns
    -------
    Path
        Of the page.

    Examples
    --------
    >>> import ppl_prognostics as ppl
    >>> model = ppl.load_model("cfrp_shear_lag")
    >>> state = ppl.track(model, ppl.read("l1s19", model).until(40_000))
    >>> ppl.write_report(ppl.predict(model, state), "coupon").name
    'report.html'
    """
    # Plotting takes a second to import, which a run without a report should not pay.
    import jinja2

    from .contents import contents_of

    folder, contents, images = make_folder(folder), contents_of(result, beside or {}, later), {}
    for name, tree in {contents.kind: contents.tree, **contents.trees}.items():
        save_tree(tree, folder / f"{name}.nc")
    for name, table in contents.tables.items():
        write_atomically(folder / f"{name}.csv", _as_csv(table))
    for name, figure in contents.figures.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        write_atomically(folder / f"{name}.png", buffer.getvalue())
        images[name.replace("_", " ")] = base64.b64encode(buffer.getvalue()).decode()
    attributes = contents.tree.attrs
    repeat = {"command": command} | {name.replace("_", " "): attributes.get(name) for name in _FOR_REPEATING}
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    html = template.render(
        page=PAGES[contents.kind](
            summary_with_flags(contents.summary) if command else contents.summary, attributes["time_unit"]
        ),
        images=images,
        repeat=repeat,
    )
    write_atomically(folder / "report.html", html.encode(errors="replace"))
    return folder / "report.html"


def _as_csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run text that starts like a formula, so an apostrophe goes before it."""
    guarded = table.map(
        lambda cell: f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
    )
    return guarded.to_csv(index=False).encode("utf-8-sig", errors="replace")
