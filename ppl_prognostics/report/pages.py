"""Each result in words and tables, for the terminal and the HTML report alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..prognosis.distribution import QUANTILES
from ..results import show

type Summary = Mapping[str, Any]

_LEVELS = {"q05": "5%", "q25": "25%", "q50": "median", "q75": "75%", "q95": "95%"}
_HISTORY_ROWS = 30


@dataclass(frozen=True)
class Table:
    """A caption, a header and rows of text."""

    caption: str
    header: Sequence[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Page:
    """What people are told: the answer first, then warnings, then tables."""

    title: str
    answer: list[str]
    warnings: Sequence[str]
    tables: list[Table]


def table(caption: str, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Table:
    """Format the cells of a table."""
    return Table(caption, header, [[show(cell) for cell in row] for row in rows])


def _lives(summary: Summary, key: str = "rul") -> list[Any]:
    failing = 1 - summary.get("never_fails", 0.0)
    return [
        life if life is not None else "never" if QUANTILES[level] > failing else "beyond horizon"
        for level, life in summary[key].items()
    ]


def life_sentences(summary: Summary, unit: str) -> list[str]:
    """State a remaining life."""
    low, median, high = (summary["rul"][level] for level in ("q05", "q50", "q95"))
    span, now = f"{show(summary['horizon'])} {unit}".strip(), f"{show(summary['time'])} {unit}".strip()
    never = summary.get("never_fails", 0.0)
    if high == 0:
        first = f"At {now} the part is already past its limit: no life remains."
    elif median is None and never >= 0.5:
        first = f"At {now}, the part will probably never reach its limit."
        first += "" if low is None else f" With a probability of 0.95 it lasts {f'{show(low)} {unit}'.strip()} or more."
    elif low is None:
        first = f"At {now}, the part is not expected to fail within the horizon of {span}."
    else:
        centre = f"beyond the horizon of {span}" if median is None else f"{show(median)} {unit}".strip()
        upper = ("never" if never >= 0.05 else "beyond the horizon") if high is None else show(high)
        first = f"At {now}, the median remaining life is {centre}. The 90% interval runs from {show(low)} to {upper}."
    probability, error = summary["failure_probability"], summary["failure_probability_cv"]
    estimate = f"{probability:.3g} (c.o.v. {error:.2g})" if error and error > 1e-3 else f"{probability:.3g}"
    if not probability:
        estimate = f"below {summary['failure_probability_bound']:.2g}"
    sentences = [
        first,
        f"The probability of failure within {span} is {estimate}.",
    ]
    if never >= 0.01:
        chance = "over 0.99" if never > 0.99 else f"{never:.2f}"
        sentences.append(
            f"With a probability of {chance}, the damage levels off short of the limit and never reaches it. "
            "That does not rule out a failure of a kind that the model lacks."
        )
    inspection = summary.get("next_inspection")
    if inspection and inspection["wait"] is not None:
        aim = f"To keep the failure probability under {inspection['risk']:g},"
        if inspection["beyond_horizon"]:
            sentences.append(f"{aim} no inspection is needed within the horizon.")
        elif inspection["wait"] == 0:
            sentences.append(f"{aim} inspect now: the risk is already higher.")
        else:
            wait = f"{show(inspection['wait'])} {unit}".strip()
            sentences.append(
                f"{aim} inspect within {wait} "
                f"(the safe end of the Monte Carlo error, which reaches to {show(inspection['high'])})."
            )
    if assumed := summary.get("future_load"):
        sentences.append(
            f"Assumed from now on: {', '.join(f'{name} {show(level)}' for name, level in assumed.items())}."
        )
    if summary.get("load_changes"):
        sentences.append(f"A change of load was detected at {' and '.join(map(show, summary['load_changes']))}.")
    return sentences


def prediction_page(summary: Summary, unit: str) -> Page:
    """Describe a prediction, with any scenarios."""
    rows = [
        ["remaining life", *_lives(summary)],
        ["Monte Carlo error", *summary["rul_mcse"].values()],
        ["end of life", *_lives(summary, "end_of_life")],
    ]
    tables = [table(f"Life{f' ({unit})' * bool(unit)}", ["", *_LEVELS.values()], rows)]
    warnings = list(summary["warnings"])
    if scenarios := summary.get("scenarios"):
        rows = [[one["scenario"], *_lives(one), one["failure_probability"]] for one in scenarios]
        tables.append(table("Remaining life by scenario", ["load", *_LEVELS.values(), "P(failure)"], rows))
        warnings += [
            f"Scenario {one['scenario']}: {text}"
            for one in scenarios
            for text in one["warnings"]
            if text not in summary["warnings"]
        ]
    if len(summary["first_failure"]) > 1:
        tables.append(
            table("Which condition is met first", ["condition", "probability"], summary["first_failure"].items())
        )
    if "state" in summary:
        rows = [[name, *moments.values()] for name, moments in {**summary["state"], **summary["parameters"]}.items()]
        evidence = f"{summary['log_evidence']:.2f} ± {summary['log_evidence_se']:.2f}"
        caption = f"After {summary['readings']} readings (log evidence {evidence})"
        tables.append(table(caption, ["", "mean", "sd"], rows))
    return Page(f"Remaining life: {summary['model']}", life_sentences(summary, unit), warnings, tables)


def history_page(summary: Summary, unit: str) -> Page:
    """Describe a damage history."""
    times, history = summary["times"], summary["history"]
    header = [f"time ({unit})" if unit else "time", *(text for name in history for text in (name, "± sd"))]
    columns = [moments[statistic] for moments in history.values() for statistic in ("mean", "sd")]
    answer = [f"The states from {show(times[0])} to {show(times[-1])} {unit}".strip() + ", given all the readings."]
    rows = list(zip(times, *columns, strict=True))
    stride = -(-len(rows) // _HISTORY_ROWS)
    title = "Mean and standard deviation" + ", at some of the times" * (stride > 1)
    tables = [table(title, header, [*rows[:-1:stride], rows[-1]])]
    return Page(f"Damage history: {summary['model']}", answer, summary["warnings"], tables)


def calibration_page(summary: Summary, unit: str) -> Page:
    """Describe a calibration."""
    parameters, approximation = summary["parameters"], summary["approximation"]
    worst, least = (
        max(one["r_hat"] or 99 for one in parameters.values()),
        min(one["ess_bulk"] or 0 for one in parameters.values()),
    )
    answer = [
        f"Calibrated on {summary['specimens']} specimen{'s' * (summary['specimens'] > 1)}. "
        + ("Read the warnings before using it." if summary["warnings"] else "No check found fault with it."),
        f"R-hat is at most {worst:.3f}, the bulk effective size at least {least:,.0f}, "
        f"and {summary['divergences']} draws diverged.",
    ]
    if approximation["parameter"]:
        shift, error = approximation["shift"], approximation["shift_se"]
        found = (
            f"shifts a mean by up to {shift:.2f} ± {error:.2f}"
            if shift > 3 * error
            else f"shows no shift above {3 * error:.2g}"
        )
        answer.append(
            f"In posterior standard deviations, taking the states as Gaussian {found}, and the time steps "
            f"shift a mean by at most {show(approximation['step_error'])}."
        )
    shown = {name: one for name, one in parameters.items() if len(parameters) <= 30 or "[" not in name}
    caption = (
        "Posterior"
        if len(shown) == len(parameters)
        else "Posterior (vectors and specimens' own values are in posterior.nc)"
    )
    rows = [[name, *one.values()] for name, one in shown.items()]
    return Page(
        f"Calibration: {summary['model']}",
        answer,
        summary["warnings"],
        [table(caption, ["", "mean", "sd", "R-hat", "bulk ESS"], rows)],
    )


def comparison_page(summary: Summary, unit: str) -> Page:
    """Describe a comparison, with the averaged life if there is one."""
    ranked = sorted(summary["models"], key=lambda one: -one["probability"])
    answer, warnings = (
        [f"The most probable class is {ranked[0]['model']}, at {ranked[0]['probability']:.2f}."],
        list(summary["warnings"]),
    )
    columns = {
        "model": "class",
        "probability": "probability",
        "log_evidence": "log evidence",
        "log_evidence_se": "± s.e.",
    }
    columns |= {"data_fit": "data fit", "information_gain": "information gain"}
    scores = {
        "model": "class",
        "elpd": "log score",
        "elpd_diff_se": "s.e. of gap to best",
        "stacking_weight": "stacking weight",
    }
    tables = [
        table(
            caption,
            list(chosen.values()),
            (
                [one[key] if key == "model" else round(one[key], 3 if key == "probability" else 2) for key in chosen]
                for one in ranked
            ),
        )
        for caption, chosen in (
            ("Evidence = data fit - information gain", columns),
            (f"Prediction, {summary['predictive_score']}", scores),
        )
    ]
    if averaged := summary.get("averaged"):
        answer += ["Averaged over the classes: " + " ".join(life_sentences(averaged, unit))]
        tables += prediction_page(averaged, unit).tables
        warnings += [warning for warning in averaged["warnings"] if warning not in warnings]
    return Page("Comparison of model classes", answer, warnings, tables)


def backtest_page(summary: Summary, unit: str) -> Page:
    """Describe a backtest."""
    counts = summary["interval_90"]
    answer = [
        f"Of {summary['predictions']} predictions, the 90% interval held the true life in {counts['held']} "
        f"and missed it in {counts['missed']}"
        + (f"; {counts['undecided']} cannot be told, as no time of failure is known." if counts["undecided"] else ".")
    ]
    if summary["median_relative_error"] is not None:
        answer.append(
            f"On specimens that failed, the median RUL was typically off by {summary['median_relative_error']:.0%}."
        )
    overall = {
        "coverage_90": "90% coverage",
        "coverage_50": "50% coverage",
        "alpha_lambda": "alpha-lambda (20%)",
        "crps": "CRPS",
        "quantile_loss": "quantile loss",
    }
    columns = {
        "specimen": "specimen",
        "end_of_life": "end of life",
        "censored": "censored",
        "prognostic_horizon": "prognostic horizon",
    }
    columns |= {"cumulative_relative_accuracy": "relative accuracy", "convergence": "convergence"}
    tables = [
        table("Scores", list(overall.values()), [[summary[key] for key in overall]]),
        table(
            "By specimen",
            list(columns.values()),
            ([one.get(key) for key in columns] for one in summary["specimens"]),
        ),
    ]
    return Page(f"Backtest: {summary['model']}", answer, summary["warnings"], tables)


def fleet_page(summary: Summary, unit: str) -> Page:
    """Describe a fleet."""
    sound = [one for one in summary["specimens"] if "error" not in one]
    answer = [f"{len(sound)} of {len(summary['specimens'])} specimens have a prediction."]
    answer += [
        f"The most urgent is specimen {one['specimen']}. " + " ".join(life_sentences(one, unit)) for one in sound[:1]
    ]
    rows = [
        [
            one["specimen"],
            one["time"],
            *_lives(one)[::2],
            one["failure_probability"],
            one["horizon"],
            len(one["warnings"]),
        ]
        for one in sound
    ]
    tables = [
        table(
            "Remaining life, most urgent first",
            ["specimen", "time", "5%", "median", "95%", "P(failure)", "within", "warnings"],
            rows,
        )
    ]
    if remarks := [[one["specimen"], warning] for one in sound for warning in one["warnings"]]:
        tables.append(table("Warnings by specimen", ["specimen", "warning"], remarks))
    return Page(f"Fleet: {summary['model']}", answer, summary["warnings"], tables)


def sensitivity_page(summary: Summary, unit: str) -> Page:
    """Describe a sensitivity analysis."""
    answer, tables = [], []
    for output, factors in summary["outputs"].items():
        ranked = sorted(factors, key=lambda factor: -factors[factor]["total"])
        name = "life" if output == "life" else f"{output} at {show(summary['time'])} {unit}".strip()
        leading = [factor for factor in ranked if factors[factor]["total"] > 0.05] or ranked[:1]
        answer.append(f"The variance of {name} is mostly due to {', '.join(leading)}.")
        rows = [
            [
                factor,
                *(
                    f"{factors[factor][kind]:.3f} ± {factors[factor][f'{kind}_high'] - factors[factor][kind]:.3f}"
                    for kind in ("first", "total")
                ),
            ]
            for factor in ranked
        ]
        tables.append(table(f"Sobol indices of {name}, with 95% intervals", ["", "first order", "total"], rows))
    return Page(f"Sensitivity: {summary['model']}", answer, summary["warnings"], tables)


PAGES = {
    "prediction": prediction_page,
    "history": history_page,
    "posterior": calibration_page,
    "comparison": comparison_page,
    "backtest": backtest_page,
    "fleet": fleet_page,
    "sensitivity": sensitivity_page,
}
