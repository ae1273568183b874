"""Turns the text of options into the library's objects."""

import math
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, check_known
from ..filtering import Filter, LoadChange
from ..loads import Blocks, Level, RandomLoad, Spectrum
from ..model import DamageModel, load_model
from ..prognosis.prediction import check_prediction
from ..readings import Readings, read, read_each
from .options import Filtering, Prediction, Run, Source


def pairs(entries: list[str] | None, option: str) -> dict[str, str]:
    """Split NAME=VALUE entries."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{option} takes NAME=VALUE; got {entry!r}.")
        if found.setdefault(name.strip(), value) != value:
            raise InputError(f"{option} gives {name} twice. Keep one.")
    return found


def numbers(text: str, count: int | None, option: str, separator: str = ",") -> list[float]:
    """Read a list of finite numbers."""
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or count not in (None, len(values)):
        wanted = "a number" if count == 1 else f"{count or 'some'} numbers separated by {separator!r}"
        raise InputError(f"{option} needs {wanted} here; got {text!r}.")
    return values


def open_model(name: str, settings: list[str] | None) -> DamageModel:
    """Load a model with its --set options."""
    return load_model(name, **pairs(settings, "--set"))


def _reader_options(source: Source) -> dict[str, Any]:
    given = {"columns": pairs(source.column, "--column"), "units": pairs(source.unit, "--unit")}
    return given | {
        "decimal": source.decimal,
        "encoding": source.encoding,
        "sheet": source.sheet,
        "sort": source.sort,
    }


def open_readings(data: str, model: DamageModel, source: Source) -> Readings:
    """Read the chosen specimens, up to --until."""
    readings = read(data, model, **_reader_options(source))
    if source.specimen:
        specimens = readings.split()
        check_known(source.specimen, specimens, "specimen")
        readings = Readings.concatenate(specimens[name] for name in dict.fromkeys(source.specimen))
    if source.until is not None and not len(chosen := readings.until(source.until)):
        raise InputError(
            f"No reading is as early as --until {source.until:g}: the first is at {readings.time.min():g}."
        )
    return readings if source.until is None else chosen


def open_specimens(data: str, model: DamageModel, source: Source) -> dict[str, Readings | InputError]:
    """Read each specimen on its own, so that one bad one does not stop the rest."""
    specimens = read_each(data, model, **_reader_options(source))
    check_known(source.specimen or (), specimens, "specimen")
    until = math.inf if source.until is None else source.until
    return {
        name: part.until(until) if isinstance(part := specimens[name], Readings) else part
        for name in source.specimen or specimens
    }


@dataclass(frozen=True)
class _History:
    """The columns of a measured stress history."""

    measurement_units: dict[str, str | None]
    input_units: dict[str, str | None]
    time_unit: str = ""


def _level(text: str, unit: str | None, option: str) -> Level:
    kind, colon, rest = text.partition(":")
    if not colon:
        return numbers(text, 1, option)[0]
    check_known([kind], ("blocks", "repeat", "normal", "uniform", "lognormal", "rainflow"), "kind of load")
    if kind == "rainflow":
        return Spectrum.from_history(read(rest, _History({"stress": unit}, {})).values["stress"])
    if kind in ("blocks", "repeat"):
        blocks = [numbers(block, 2, option, "x") for block in rest.split(",")]
        return Blocks([(span, level) for span, level in blocks], repeat=kind == "repeat")
    from scipy import stats  # it takes half a second to import

    values, at, block = rest.partition("@")
    first, second = numbers(values, 2, option)
    distributions = {
        "normal": stats.norm(first, second),
        "uniform": stats.uniform(first, second - first),
        "lognormal": stats.lognorm(second, scale=first),
    }
    return RandomLoad(distributions[kind], numbers(block, 1, option)[0] if at else None)


def loads(entries: list[str] | None, model: DamageModel, option: str) -> dict[str, Level] | None:
    """Read [NAME=]LOAD entries; without a name, the model's first input is meant."""
    units = model.input_units | {name: model._units.get(name) for name in model._loads}
    if entries and not units:
        raise InputError(f"{model.name} has no input for {option} to drive.")
    named = [entry if "=" in entry.partition(":")[0] else f"{next(iter(units))}={entry}" for entry in entries or ()]
    return {name: _level(text, units.get(name), option) for name, text in pairs(named, option).items()} or None


def run_options(model: DamageModel, source: Source, run: Run) -> dict[str, Any]:
    """Return the keyword arguments that every workflow takes."""
    return {"load": loads(source.load, model, "--load"), "seed": run.seed or 0, "threads": run.threads}


def chosen_filter(options: Filtering) -> Filter | None:
    """Return the filter that the options ask for, if they say anything."""
    detector: dict[str, Any] = {
        "false_alarm_rate": options.false_alarm_rate,
        "redraw": tuple(numbers(options.redraw, 2, "--redraw")) if options.redraw else None,
    }
    detector = {name: value for name, value in detector.items() if value is not None}
    if detector and not options.detect:
        raise InputError("--false-alarm-rate and --redraw need --detect-load-change.")
    given = {name: getattr(options, name) for name in ("name", "particles", "step", "dynamics", "skewness")}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {"load_change": LoadChange(**detector)} if options.detect else {}
    return Filter(**given) if given else None


def filter_options(options: Filtering) -> dict[str, Any]:
    """Return the keyword arguments that choose a filter and its start."""
    return {"prior": options.prior, "filter": chosen_filter(options) or Filter()}


def prediction_options(options: Prediction, model: DamageModel) -> dict[str, Any]:
    """Return the keyword arguments of :func:`predict`, checked before any work is done."""
    check_prediction(options.horizon, options.method, options.risk, options.samples)
    given = {name: getattr(options, name) for name in ("horizon", "method", "risk", "samples")}
    return given | {"load": loads(options.future_load, model, "--future-load")}
