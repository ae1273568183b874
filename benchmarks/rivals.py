"""Against what a user would pick instead: python -m benchmarks.rivals [STUDY ...]. Each peer is installed apart."""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from ppl_prognostics import Filter, load_model, predict, read, track
from tests.oracles import laminate_terms

from .peers import in_ours
from .tables import publish, run_chosen
from .timing import HEADER, agree, cold_environment, fastest

HERE = Path(__file__).parent
VERSIONS = {"progpy": "1.9.*", "particles": "0.4.*", "dynestyx": "0.7.*"}
RUNS = 16


def answer(peer, case, **variables):
    """Run a peer's script from empty caches, in its own environment if it needs one."""
    python = HERE / ".peers" / peer / "bin" / "python" if peer in VERSIONS else sys.executable
    if peer in VERSIONS and not python.exists():
        venv.create(python.parents[1], with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", f"{peer}=={VERSIONS[peer]}"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [python, "-m", f"benchmarks.peers.in_{peer}"],
            input=json.dumps(case),
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            cwd=HERE.parent,
            env=os.environ | cold_environment(folder) | variables,
        )
    return json.loads(done.stdout.splitlines()[-1])


def alloy_a():
    """Return the nine readings that every specimen has after its first, over that first."""
    specimens = read("alloy_a", load_model("paris_crack")).split().values()
    return [(one.values["crack_length"][1:10] / one.values["crack_length"][0]).tolist() for one in specimens]


def evidence():
    row, model, ours = alloy_a()[3], in_ours.build(), []
    readings, theirs = in_ours.as_readings([row]), np.array(answer("particles", {"readings": row, "runs": RUNS}))
    track(model, readings)
    for seed in range(RUNS):
        start = time.perf_counter()
        ours.append((track(model, readings, seed=seed, threads=1).log_evidence, time.perf_counter() - start))
    means, variances, seconds = zip(
        *((one[:, 0].mean(), one[:, 0].var(ddof=1), one[:, 1].mean()) for one in (np.array(ours), theirs)), strict=True
    )
    # The log of an unbiased estimate is low by half its variance.
    agree(*(np.add(means, np.divide(variances, 2))), 0.05 + 4 * np.sqrt(variances[1] / RUNS), "The log evidences")
    costs = np.multiply(variances, seconds)
    rows = [
        [name, f"{mean:.2f}", f"{np.sqrt(variance):.3f}", f"{own:.2f} s", f"{cost / costs[0]:,.0f}"]
        for name, mean, variance, own, cost in zip(
            ("Ours", "`particles`"), means, variances, seconds, costs, strict=True
        )
    ]
    publish("speed.md", "evidence", ["Filter", "Log evidence", "Its sd", "A run", "Time to a given variance"], rows)


def calibration():
    case, rows, rates = {"readings": alloy_a()}, [], []
    runs = {
        "Ours": answer("ours", case),
        "PyMC `scan`": answer("pymc", case),
        "`dynestyx`": answer("dynestyx", case, JAX_ENABLE_X64="1", JAX_NUM_CPU_DEVICES="4"),
    }
    for name, run in runs.items():
        draws = {key: np.moveaxis(np.atleast_3d(values), 2, 0) for key, values in run["draws"].items()}
        for key in ("log_rate_centre", "log_rate_spread", "exponent", "scatter", "noise"):
            agree(
                np.mean(runs["Ours"]["draws"][key]), draws[key].mean(), 0.25 * draws[key].std(), f"{name} and our {key}"
            )
        stacked = np.concatenate(list(draws.values()))
        size, r_hat = array_stats.ess(stacked).min(), array_stats.rhat(stacked).max()
        rates.append(size / run["seconds"])
        rows.append([name, f"{run['seconds']:.0f} s", f"{size:,.0f}", f"{r_hat:.3f}", f"{rates[0] / rates[-1]:.1f}"])
    publish(
        "speed.md",
        "calibration",
        ["Sampler", "Time", "Least ESS", "Greatest R-hat", "Time for an effective draw"],
        rows,
    )


def peer_columns(state, hoisted):
    draws = {name: column.values.ravel() for name, column in state.to_datatree()["posterior"].items()}
    laminate = draws["E1"] * 1e9, draws["E2"] * 1e9, draws["ply_thickness"] * 1e-3
    terms = laminate_terms(*laminate) if hoisted else laminate
    return np.array([draws["crack_density"], draws["alpha"], draws["scatter"], *terms]).tolist()


def progpy():
    model, horizon, rows = load_model("cfrp_published"), 100_000, []
    readings, bootstrap = read("l1s19", model), Filter(name="bootstrap", step=100, particles=20_000)
    state, new = track(model, readings.until(10_000), filter=Filter(step=100)), track(model, filter=bootstrap)
    for hoisted in (False, True):
        case = {"prior": peer_columns(new, hoisted), "posterior": peer_columns(state, hoisted), "hoisted": hoisted}
        peer = answer("progpy", case | {"readings": readings.to_dataframe().to_numpy().tolist(), "horizon": horizon})
        times, (filtered, life) = fastest(
            lambda: track(model, readings, filter=bootstrap),
            lambda: predict(model, state, horizon=horizon, samples=2000),
        )
        density, lives = filtered.summary()["state"]["crack_density"], np.minimum(life.rul, horizon)
        agree(density["mean"], peer["density"], density["sd"], "The filtered densities")
        # ProgPy misses crossings within a step, which lengthens its lives by a few percent.
        agree(
            lives.mean(),
            np.mean(peer["lives"]),
            0.05 * lives.mean() + 3 * lives.std() / np.sqrt(1000),
            "The mean lives",
        )
        for name, ours in zip(("filtering", "predicting"), times, strict=True):
            what = name.capitalize() + ", ProgPy's model hoisted by hand" * hoisted
            rows.append([what, f"{ours * 1e3:.1f} against {peer[name] * 1e3:,.0f} ms", f"{peer[name] / ours:,.1f}"])
    publish("speed.md", "progpy", HEADER, rows)


if __name__ == "__main__":
    run_chosen(evidence, calibration, progpy)
