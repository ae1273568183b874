"""The S-N curve that predictions from a signal must beat, and the loss by which both are scored."""

import numpy as np
from scipy import stats

from ppl_prognostics.backtesting.baseline import censored_regression
from ppl_prognostics.backtesting.metrics import rul_quantiles

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
SHARES = (0.1, 0.2, 0.4, 0.8, 1.6)  # of the curve's median life, at which to predict


def sn_quantiles(readings, specimens, times, levels):
    """Return quantiles of RUL from a censored regression on all other specimens, given survival to each time.

    It is a Student distribution of log life, which includes the regression's own uncertainty.
    """
    parts = readings.split()
    loads = [[np.log(part.values["max_stress"][0]) for part in parts.values()]]
    if "stress_ratio" in readings.values:
        loads.append([np.log(1 - part.values["stress_ratio"][0]) for part in parts.values()])
    terms = np.column_stack([np.ones(len(parts)), *(load - np.mean(load) for load in loads if np.ptp(load))])
    lives, failed = np.transpose([(np.log(part.time[-1]), part.failed[-1]) for part in parts.values()])
    quantiles = []
    for name, time in zip(specimens, times, strict=True):
        own = np.array(list(parts)) == name
        others, (point,) = terms[~own], terms[own]
        coefficients, sd = censored_regression(others, lives[~own], failed[~own] == 1)
        freedom, leverage = len(others) - len(point), point @ np.linalg.solve(others.T @ others, point)
        law = stats.t(freedom, point @ coefficients, sd * np.sqrt(len(others) / freedom * (1 + leverage)))
        quantiles.append(np.exp(law.isf((1 - levels) * law.sf(np.log(time)))) - time)
    return np.array(quantiles)


def log_loss(result):
    """Return a backtest's mean pinball loss of log RUL, over specimens that broke. A life stops at the horizon."""
    broke = ~result.censored
    quantiles = np.minimum(rul_quantiles(result.rul[broke], LEVELS), result.horizon)
    errors = np.log(result.truth[broke, None] / quantiles)
    return np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()
