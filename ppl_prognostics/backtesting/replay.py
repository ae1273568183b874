"""Replays specimens reading by reading, predicting from the past alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..calibration.folds import held_out
from ..comparison import Classes, class_probabilities, named_classes
from ..errors import check_positive
from ..filtering import Filter, Prior, Track, as_calibrated, track
from ..filtering.tracking import given_of
from ..loads import Load, schedules
from ..model import DamageModel
from ..prognosis import predict_averaged
from ..readings import Readings, warnings_under
from ..readings.grid import listed
from ..readings.marks import FOUND
from ..results import frozen
from ..statespace import using_threads
from ..streams import specimen_seed
from ..tasks import Progress
from .leakage import refuse_seen
from .moments import Moment, choose_moments
from .scores import Backtest
from .truth import truths_of

_SAMPLES = 4000
_KEPT = (np.arange(1000) + 0.5) / 1000  # quantile levels that stand for each prediction


def backtest(
    model: DamageModel | Classes,
    readings: Readings,
    *,
    end_of_life: float | Mapping[str, float] | None = None,
    at: Callable[[Readings], ArrayLike] | None = None,
    times: Sequence[float] | None = None,
    shares_of_median: Sequence[float] | None = None,
    intact: bool = False,
    prior: Prior = None,
    folds: int | None = None,
    horizon: float | None = None,
    filter: Filter | str = "particle",
    load: Load = None,
    states: str = "integrated",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    refine: int = 1,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Predict at each reading from the readings up to it, and score that against the true end of life.

    In a fleet, each specimen starts from a calibration on other specimens only.

    Parameters
    ----------
    model : DamageModel, or several
        Several are averaged, by probabilities that each reading updates from equal ones.
    readings : Readings
        Any failures and run-outs among them are the truth, and are learnt from in the calibrations.
    end_of_life : float, or a mapping of them by specimen, optional
        In the model's time unit, for specimens without a life. By default it is interpolated where the readings reach
        the limit. A specimen that never does is censored at its last reading.
    at : callable, optional
        Given one specimen's readings, returns a mask of the rows to predict at. By default, all.
    times : sequence of float, optional
        Predict at these times instead, for each specimen that is still intact then.
    shares_of_median : sequence of float, optional
        Or at these multiples of the median life that an S-N curve through the other specimens gives, such as
        ``(0.1, 0.2, 0.4, 0.8, 1.6)``.
    intact : bool
        Tell each prediction that the life has not yet ended. That is implied for a specimen with a life, and by
        ``times`` and ``shares_of_median``.
    prior : DataTree or path, optional
        A calibration to use in place of cross-validation. One that has seen a scored specimen is refused.
    folds : int, optional
        How many groups of specimens to leave out in turn. The number of specimens gives leave-one-out,
        the default for up to 8; more make 5 folds. 0 uses the model's own priors.
    horizon : float, optional
        By default, three times the longest test.
    filter : Filter or str
    load : float, Blocks, or a mapping of them by input name, optional
        The planned load from time 0, which predictions follow too. Without it, the last load goes on.
    states, draws, tune, chains, target_accept, refine : optional
        As for :func:`calibrate`.
    seed : int
    threads : int, optional
        By default, every core.
    progress : callable, optional
        Called with the share of the specimens that is done.
    """
    check_positive(horizon=horizon)
    models = named_classes([model] if isinstance(model, DamageModel) else model, readings, load)
    first, specimens = next(iter(models.values())), readings.split()
    truths = truths_of(first, specimens, end_of_life)
    moments = choose_moments(first, specimens, truths, load, at, times, shares_of_median)
    refuse_seen(prior, first, {name: part for name, part in specimens.items() if moments[name]})
    horizon = horizon or 3 * max([readings.time.max(), *(truth.time for truth in truths.values())])
    sampling = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    starts = _priors(
        models, readings, prior, folds, load, seed, threads, sampling | {"states": states, "refine": refine}
    )
    records, warnings = [], dict.fromkeys(warnings_under(readings, schedules(load, list(first.input_units))))
    if found := [name for name, part in specimens.items() if FOUND in part.failed[-1:] and not truths[name].failed]:
        warning = (
            f"The failure of {listed(found, 6)} has no exact time, so each is scored as a run-out when last intact."
        )
        warnings[warning] = None
    with using_threads(threads):
        for done, (name, priors) in enumerate(starts):
            truth, own_seed = truths[name], specimen_seed(seed, name)
            tracks = {
                key: track(one, prior=priors[key], filter=filter, load=load, seed=own_seed)
                for key, one in models.items()
            }
            told = intact or truth.logged or times is not None or shares_of_median is not None
            for now, present in _replayed(tracks, specimens[name], moments[name], told):
                records.append((name, now, _quantiles(present, horizon), truth.time - now, not truth.failed))
                tracks = present
            for key, state in tracks.items():
                where = f"Specimen {name}: " * (len(specimens) > 1) + f"{key}: " * (len(models) > 1)
                inherited = (*readings.warnings, *given_of(state).prior.warnings)
                warnings |= dict.fromkeys(
                    warning if warning in inherited else where + warning for warning in state.warnings
                )
            if progress:
                progress((done + 1) / len(specimens))
    order = {name: index for index, name in enumerate(specimens)}
    records.sort(key=lambda record: order[record[0]])
    names, *numbers = zip(*records, strict=True)
    title = "average of " * (len(models) > 1) + ", ".join(models)
    time, rul, remaining, censored = (frozen(np.array(column)) for column in numbers)
    return Backtest(
        title,
        frozen(np.array(names, dtype=object)),
        time,
        rul,
        remaining,
        censored,
        horizon,
        tuple(warnings),
        first,
        seed,
    )


def _replayed(
    tracks: dict[str, Track], readings: Readings, moments: list[Moment], intact: bool
) -> Iterator[tuple[float, dict[str, Track]]]:
    """Yield each moment's time, and each class's belief then. The specimen's own outcome is kept from them."""
    readings, seen = replace(readings, failed=np.full(len(readings), np.nan)), 0
    for moment in moments:
        new, seen = readings.take(slice(seen, moment.rows)), moment.rows
        tracks = {key: state.extend(new, intact=intact) for key, state in tracks.items()} if len(new) else tracks
        if moment.run_out is None:
            yield moment.time, tracks
        else:
            yield moment.time, {key: state.extend(moment.run_out) for key, state in tracks.items()}


def _quantiles(tracks: dict[str, Track], horizon: float) -> NDArray:
    weights = class_probabilities(np.ones(len(tracks)), np.array([state.log_evidence for state in tracks.values()]))
    life = predict_averaged(tracks, dict(zip(tracks, weights, strict=True)), horizon=horizon, samples=_SAMPLES)
    return life.quantile(_KEPT)


def _priors(
    models: dict[str, DamageModel],
    readings: Readings,
    prior: Prior,
    folds: int | None,
    load: Load,
    seed: int,
    threads: int | None,
    options: dict[str, Any],
) -> Iterator[tuple[str, dict[str, Prior]]]:
    """Yield each specimen with each class's prior for it."""
    names = list(readings.split())
    if prior is not None or folds == 0 or len(names) == 1:
        given: dict[str, Prior] = {key: as_calibrated(model, prior) for key, model in models.items()}
        yield from ((name, given) for name in names)
        return
    for fold in zip(
        *(held_out(model, readings, folds, load, seed, threads, **options) for model in models.values()), strict=True
    ):
        yield from ((name, dict(zip(models, (start for _, start in fold), strict=True))) for name in fold[0][0])
