"""The policy on rare failures: levels find them, importance sampling weighs them, and levels stand in for that."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..filtering.algorithm import Posterior
from ..statespace import Future
from .importance import decisive_span, weigh_failures
from .subset import FEW_FAILURES, SubsetResult, simulate_subsets

FINDING_SHARE = 0.3  # of ``samples``, in each level that only has to find the failures
_LEAST_FINDING = 100
# Past this k, weights have no variance, and a stated error cannot be believed. But where no few of them hold much of
# the total, the tail that k describes is too small to matter.
MOST_PARETO_K, _HARMLESS_CV = 0.7, 0.05
MOST_TRIES, _TRIES_FOR_PRECISION, _WANTED_CV = 14, 3, 0.08
_CLEARLY, _NOTICEABLY = 3.0, 1.5  # standard errors of a log probability
_ROUGH_CV = 0.3  # past which the levels alone may do better


def relative_error(result: SubsetResult, horizon: float, risk: float | None) -> float:
    """Return the c.o.v. of the probability that is asked about, from the scatter between families."""
    found = result.found
    failed = found.lives <= decisive_span(found.lives, found.weights, horizon, risk)
    shares = np.bincount(found.family, found.weights * failed, result.families)
    return float(shares.std() / shares.mean() / np.sqrt(len(shares))) if failed.sum() >= FEW_FAILURES else np.inf


def is_sound(result: SubsetResult, horizon: float, risk: float | None) -> bool:
    """Tell whether importance weights, if there are any, can be believed."""
    return (result.pareto_k or 0) <= MOST_PARETO_K or relative_error(result, horizon, risk) < _HARMLESS_CV


def estimate_rare_failures(
    future: Future,
    posterior: Posterior,
    samples: int,
    level_probability: float,
    risk: float | None,
    rng: np.random.Generator,
    progress: Callable[[float], object] | None,
) -> SubsetResult:
    """Return weighted lives, by importance sampling unless the levels alone find more, or have a smaller error."""
    finding = max(round(FINDING_SHARE * samples), _LEAST_FINDING)
    levels = simulate_subsets(future, posterior, finding, level_probability, risk, rng, None)
    tries = weigh_failures(future, posterior, levels, samples, risk, rng, progress)
    weighed = _settled(itertools.islice(tries, MOST_TRIES), future.horizon, risk)
    error = relative_error(weighed, future.horizon, risk)
    # Failure by any one of many random loads has as many routes, of which a fit may follow only a few.
    if error < _ROUGH_CV and not future.schedule.slots and not _finds_more(levels, weighed, future.horizon, risk):
        return weighed
    plain = simulate_subsets(future, posterior, samples, level_probability, risk, rng, None)
    steadier = error == np.inf or relative_error(plain, future.horizon, risk) < _ROUGH_CV <= error
    better = plain if steadier or _finds_more(plain, weighed, future.horizon, risk) else weighed
    return replace(better, steps=weighed.steps + plain.steps)


def _settled(tries: Iterable[SubsetResult], horizon: float, risk: float | None) -> SubsetResult:
    """Take the first try if it is good; else go on until two in a row are good, and the second finds no more.

    A fit that is still creeping along a route to failure gives sound-looking weights now and then, and too little.
    """
    seen, creeping = list[SubsetResult](), False
    for count, latest in enumerate(tries, 1):
        seen = [*seen[-1:], latest]
        errors = [relative_error(one, horizon, risk) for one in seen]
        steady = all(is_sound(one, horizon, risk) for one in seen)
        steady = steady and not _finds_more(latest, seen[0], horizon, risk, _NOTICEABLY)
        creeping |= not steady
        precise = max(errors) < _WANTED_CV or (count >= _TRIES_FOR_PRECISION and not creeping)
        if errors[-1] == np.inf or (steady and precise):
            return latest
    return replace(latest, pareto_k=max(one.pareto_k or 0 for one in seen))


def _finds_more(
    first: SubsetResult, second: SubsetResult, horizon: float, risk: float | None, errors: float = _CLEARLY
) -> bool:
    """Tell whether one result gives more probability than another by so many errors; that has then missed a route."""
    span = decisive_span(second.found.lives, second.found.weights, horizon, risk)
    ours, theirs = (one.found.weights[one.found.lives <= span].sum() for one in (first, second))
    error = np.hypot(relative_error(first, span, None), relative_error(second, span, None))
    return bool(ours > theirs * np.exp(errors * error))
