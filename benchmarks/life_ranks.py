"""Simulation-based calibration of fleets with fractures and run-outs: python -m benchmarks.life_ranks."""

import functools

import numpy as np
import pymc as pm
from scipy import stats

from ppl_prognostics import DamageModel, Readings
from ppl_prognostics.calibration.fitting import fit
from ppl_prognostics.calibration.nuts import Sampler
from ppl_prognostics.calibration.specimens import Specimens
from ppl_prognostics.statespace import using_threads

from .stated_errors import in_parallel
from .tables import publish

FLEETS, SPECIMENS, KEPT = 100, 8, 49
END, EVERY, STEP, DETECTION_LIMIT = 100.0, 20.0, 0.02, 1.5
KINDS = {"limit": "A limit that varies", "hazard": "A hazard"}


@functools.cache
def model_of(kind):
    with DamageModel(kind) as model:
        rate = pm.math.exp(model.varies(pm.Normal("log_rate", -2.3, 0.2), spread=0.2))
        x = model.state("x", initial=0.0)
        model.grow(x, rate=rate, scatter=pm.LogNormal("diffusion", -2.5, 0.3))
        model.measure("x", pm.Normal.dist(x, pm.LogNormal("noise", -1.5, 0.3)), detection=DETECTION_LIMIT)
        if kind == "limit":
            model.fails_when(x >= model.varies(pm.Normal("limit", 9, 1), spread=0.7), evident=True)
        else:
            model.fails_at_rate(pm.math.exp(pm.Normal("log_hazard", -4, 0.5) + pm.Normal("slope", 0.5, 0.15) * (x - 8)))
    return model


def simulated_fleet(kind, rng):
    """Return the true shared parameters, and the readings. This shares no code with the package's own simulation."""
    truth = {"log_rate_centre": rng.normal(-2.3, 0.2), "log_rate_spread": abs(rng.normal(0, 0.2))}
    truth |= {"diffusion": rng.lognormal(-2.5, 0.3), "noise": rng.lognormal(-1.5, 0.3)}
    if kind == "limit":
        truth |= {"limit_centre": rng.normal(9, 1), "limit_spread": abs(rng.normal(0, 0.7))}
    else:
        truth |= {"log_hazard": rng.normal(-4, 0.5), "slope": rng.normal(0.5, 0.15)}
    clock, parts = STEP * np.arange(1, round(END / STEP) + 1), []
    correlation = 2 * rng.beta(2, 2) - 1
    for name in range(SPECIMENS):
        offsets = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])
        rate = np.exp(truth["log_rate_centre"] + truth["log_rate_spread"] * offsets[0])
        path = np.cumsum(rng.normal(rate * STEP, truth["diffusion"] * np.sqrt(STEP), len(clock)))
        if kind == "limit":
            gaps = np.maximum(truth["limit_centre"] + truth["limit_spread"] * offsets[1] - np.append(0, path), 0)
            chances = np.exp(-2 * gaps[:-1] * gaps[1:] / (truth["diffusion"] ** 2 * STEP))
        else:
            chances = -np.expm1(-STEP * np.exp(truth["log_hazard"] + truth["slope"] * (path - 8)))
        life = np.append(clock - STEP / 2, np.inf)[np.append(rng.random(len(clock)) < chances, True).argmax()]
        times = np.arange(EVERY, min(life, END + 1), EVERY) if name else np.empty(0)
        values = np.interp(times, clock, path) + rng.normal(0, truth["noise"], len(times))
        found = name == 1 and life < END
        last = EVERY * np.ceil(life / EVERY) if found else min(life, END)
        cells = [*("ND" if value < DETECTION_LIMIT else value for value in values), np.nan]
        failed = [*[np.nan] * len(times), "found" if found else int(life < END)]
        parts.append(Readings([*times, last], {"x": cells}, [name] * len(cells), failed=failed))
    return truth, Readings.concatenate(parts)


def ranks_of(kind, seed):
    truth, readings = simulated_fleet(kind, np.random.default_rng(seed))
    with using_threads(1):
        result = fit(Specimens.lay_out(model_of(kind), readings, None), seed, Sampler(5 * KEPT, 150, 2, 0.9))
    ranks = {name: np.sum(result.outputs[result.hierarchy.shared[name], ::10] < value) for name, value in truth.items()}
    return ranks, np.sum(readings.failed == 0), float(result.stats["diverging"].mean())


if __name__ == "__main__":
    runs, rows = in_parallel(ranks_of, [(kind, seed) for kind in KINDS for seed in range(FLEETS)]), []
    for kind, title in KINDS.items():
        ranks, run_outs, diverging = zip(*(runs[kind, seed] for seed in range(FLEETS)), strict=True)
        facts = f"{title}: {np.mean(run_outs) / SPECIMENS:.0%} run out; {np.mean(diverging):.1%} of draws diverge"
        for number, name in enumerate(ranks[0]):
            counts = np.bincount([one[name] * 5 // (KEPT + 1) for one in ranks], minlength=5)
            rows.append(
                [facts * (not number), name, " ".join(map(str, counts)), f"{stats.chisquare(counts).pvalue:.2f}"]
            )
    header = ["Fails by", "Parameter", f"Ranks by fifth ({FLEETS // 5} expected in each)", "Chi-square p"]
    publish("verification.md", "lives", header, rows)
