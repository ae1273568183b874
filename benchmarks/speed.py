"""Speed, as ratios within one run: python -m benchmarks.speed [STUDY ...] [--virkler FILE]."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from distributed import LocalCluster

from ppl_prognostics import Filter, Readings, load_model, predict, predict_fleet, read, simulate, track
from tests.oracles import WIENER, ShearLagCoupon, laminate_terms, wiener_readings

from .tables import hardware, publish, run_chosen, verdict

HERE = Path(__file__).parent
HEADER = ["What", "Measured", "Ratio", "Target", ""]
published = load_model("cfrp_published")
l1s19 = read("l1s19", published)


def fastest(*actions, repeats=5):
    """Time actions in turn, so that a busy spell hits them alike. Give the best times and the results."""
    times, results = np.empty((repeats, len(actions))), [None] * len(actions)
    for repeat in range(repeats):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            results[index] = action()
            times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0), results


def agree(ours, theirs, allowed, what):
    if not abs(ours - theirs) < allowed:
        raise AssertionError(f"{what} disagree: {ours} against {theirs}.")


def at_least(what, measured, ratio, target):
    return [what, measured, f"{ratio:,.2f}", f"at least {target:,}", verdict(ratio >= target)]


def at_most(what, measured, ratio, target):
    return [what, measured, f"{ratio:,.2f}", f"at most {target:,}", verdict(ratio <= target)]


def numpy_filter(readings, count):
    rng = np.random.default_rng(0)
    coupon, density = ShearLagCoupon(count, rng), np.full(count, 100.0)
    for span, seen, stiffness in zip(np.diff(readings.time, prepend=0), *readings.values.values(), strict=True):
        for _ in range(int(span)):
            density += coupon.rate(density) + coupon.scatter * rng.standard_normal(count)
        logs = (
            -(((seen - density) / 50) ** 2 + (stiffness - coupon.stiffness(density)) ** 2 / (coupon.white**2 + 1e-4))
            / 2
        )
        cumulative = np.cumsum(np.exp(logs - logs.max()))
        chosen = np.searchsorted(cumulative, (np.arange(count) + rng.random()) * cumulative[-1] / count)
        density = density[chosen]
        vars(coupon).update({name: column[chosen] for name, column in vars(coupon).items()})
    return density.mean()


def kernel():
    early, settings = l1s19.until(10_000), Filter(name="bootstrap", step=1, particles=8000)
    actions = [lambda threads=threads: track(published, early, filter=settings, threads=threads) for threads in (1, 2)]
    times, (theirs, one, two) = fastest(lambda: numpy_filter(early, 8000), *actions)
    ours = one.summary()["state"]["crack_density"]
    agree(ours["mean"], theirs, ours["sd"], "The filtered densities")
    agree(one.log_evidence, two.log_evidence, 1e-300, "The threads")
    each = times / (8000 * 10_000) * 1e9
    rows = [
        at_least(
            "One thread against the NumPy loop",
            f"{each[1]:.1f} against {each[0]:.1f} ns a particle-step",
            times[0] / times[1],
            3,
        ),
        at_least("Two threads against one", f"{each[2]:.1f} ns", times[1] / times[2], 1.7),
    ]
    publish("speed.md", "kernel", HEADER, rows)
    publish("speed.md", "hardware", ["Hardware"], [[hardware()]])


def peer_columns(state, hoisted):
    draws = {name: column.values.ravel() for name, column in state.to_datatree()["posterior"].items()}
    laminate = draws["E1"] * 1e9, draws["E2"] * 1e9, draws["ply_thickness"] * 1e-3
    terms = laminate_terms(*laminate) if hoisted else laminate
    return np.array([draws["crack_density"], draws["alpha"], draws["scatter"], *terms]).tolist()


def progpy():
    python = HERE / ".peers" / "bin" / "python"
    if not python.exists():
        venv.create(HERE / ".peers", with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "progpy==1.9.*"], check=True)
    state, horizon, rows = track(published, l1s19.until(10_000), filter=Filter(step=100)), 100_000, []
    for hoisted in (False, True):
        case = {"prior": peer_columns(track(published), hoisted), "posterior": peer_columns(state, hoisted)}
        case |= {"readings": l1s19.to_dataframe().to_numpy().tolist(), "horizon": horizon, "hoisted": hoisted}
        words = [python, "-m", "benchmarks.progpy_peer"]
        done = subprocess.run(
            words, input=json.dumps(case), stdout=subprocess.PIPE, text=True, check=True, cwd=HERE.parent
        )
        peer = json.loads(done.stdout)
        times, (filtered, life) = fastest(
            lambda: track(published, l1s19, filter=Filter(name="bootstrap", step=100)),
            lambda: predict(published, state, horizon=horizon, samples=2000),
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
        for name, ours, target in zip(("filtering", "predicting"), times, (10, 1000), strict=True):
            what = name.capitalize() + ", ProgPy's model hoisted by hand" * hoisted
            rows.append(
                at_least(what, f"{ours * 1e3:.1f} against {peer[name] * 1e3:,.0f} ms", peer[name] / ours, target)
            )
    publish("speed.md", "progpy", HEADER, rows)


def panels(count):
    model = load_model("paris_crack")
    twins = simulate(
        model.fix(log_rate=-9.8, exponent=3.4, noise=0.03, rate_scatter=0.12, extra_memory=1.0, roughness=0.02),
        np.arange(8) * 15_000.0,
        count,
    )
    return model, twins.readings


def scaling():
    wiener, rows = load_model("wiener", **WIENER | {"threshold": 1e4}), []
    long = Readings(np.arange(1.0, 5001), {"damage": wiener_readings(np.arange(1.0, 5001), 0)})
    model, fleet = panels(200)
    specimens = list(fleet.split().items())
    cases = {
        "particles (2,000 to 20,000)": lambda size: predict(
            published, track(published, l1s19.until(4e4), filter=Filter(particles=2000 * size)), samples=20_000 * size
        ),
        "readings (500 to 5,000)": lambda size: track(wiener, long.take(slice(500 * size))),
        "specimens (20 to 200)": lambda size: predict_fleet(
            model, dict(specimens[: 20 * size]), filter=Filter(particles=400), samples=1000, horizon=1e6
        ),
    }
    for name, action in cases.items():
        (small, large), _ = fastest(lambda action=action: action(1), lambda action=action: action(10), repeats=2)
        rows.append(at_most(f"Ten times the {name}", f"{small:.2f} to {large:.2f} s", large / small, 15))
    publish("speed.md", "scaling", HEADER, rows)


def cluster():
    (model, fleet), results, rows = panels(1000), [], []
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
        ) as local:
            results.append(
                predict_fleet(
                    model,
                    fleet,
                    filter=Filter(particles=400),
                    samples=1000,
                    horizon=1e6,
                    scheduler=local.scheduler_address,
                ).summary()
            )
            predicted = sum("error" not in one for one in results[-1]["specimens"])
            rows.append(
                [
                    str(workers),
                    predicted,
                    "yes" if results[-1] == results[0] else "**no**",
                ]
            )
    publish("speed.md", "cluster", ["Dask workers", "Specimens predicted", "The same numbers as on one"], rows)


def command(*arguments, cold=False):
    """Run a command in a new process; give its seconds, its peak memory in MB and its JSON."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | (
            {"PPL_PROGNOSTICS_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"} if cold else {}
        )
        words = (
            ["-m", "ppl_prognostics", *map(str, arguments), "--json"] if arguments else ["-c", "import pymc; print(0)"]
        )
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *words], cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            output = process.stdout.read()
            peak = os.wait4(process.pid, 0)[2].ru_maxrss
        return time.perf_counter() - start, peak / (1024**2 if sys.platform == "darwin" else 1024), json.loads(output)


def against_import(what, target, *arguments, cold=False, repeats=1):
    imports, runs = [command()[0] for _ in range(2)], []
    for _ in range(repeats):
        runs.append(command(*arguments, cold=cold))
        imports += [command()[0] for _ in range(1 if repeats > 1 else 3)]
    seconds, unit = np.median([run[0] for run in runs]), np.median(imports)
    measured = f"{seconds:.1f} against {unit:.2f} s"
    if "divergences" in (result := runs[0][2]):
        table = result["parameters"].values()
        r_hat, size = max(one["r_hat"] for one in table), min(one["ess_bulk"] for one in table)
        measured += f"; R-hat {r_hat:.3f}, ESS {size:.0f}, {result['divergences']} divergences"
    return at_most(what, measured, seconds / unit, target)


WARM = ("predict", "cfrp_published", "l1s19", "--until", 40_000)
RISK = ("predict", "cfrp_shear_lag", "l1s19", "--until", "20000", "--risk", "1e-3")


def commands():
    command(*WARM)
    rows = [
        against_import("Warm `predict cfrp_published l1s19 --until 40000`", 2, *WARM, repeats=9),
        against_import("Warm `predict cfrp_shear_lag l1s19 --until 20000 --risk 1e-3`", 5, *RISK, repeats=5),
        against_import(
            "Cold `calibrate cfrp_shear_lag l1s19`", 15, "calibrate", "cfrp_shear_lag", "l1s19", cold=True, repeats=3
        ),
    ]
    publish("speed.md", "commands", HEADER, rows)


def virkler():
    if options.virkler:
        row = against_import(
            "Cold `calibrate paris_crack` on 34 panels, 5,576 rows",
            60,
            "calibrate",
            "paris_crack",
            options.virkler.resolve(),
            cold=True,
        )
        publish("speed.md", "virkler", HEADER, [row])


def memory():
    with tempfile.TemporaryDirectory() as folder:
        log, model = Path(folder, "log.csv"), load_model("cfrp_shear_lag")
        twin = simulate(model.fix(log_rate=-5.7, alpha=1.8), np.arange(1.0, 45_001), seed=1).readings
        twin.to_dataframe()[["time", "stiffness"]].to_csv(log, index=False)
        cases = {
            "`predict cfrp_published l1s19 --until 40000`": (WARM, 1000),
            "The same with `--horizon 3e8`": ((*WARM, "--horizon", 3e8), 1000),
            "The same with `--particles 1000000`": ((*WARM, "--particles", 10**6), 2000),
            f"A simulated stiffness log of {len(twin):,} rows, `cfrp_shear_lag`": (
                ("predict", "cfrp_shear_lag", log),
                1000,
            ),
        }
        runs = {name: (command(*arguments), limit) for name, (arguments, limit) in cases.items()}
    rows = [
        [name, f"{run[0]:.1f} s", f"{run[1]:,.0f} MB", f"{limit:,} MB", verdict(run[1] < limit)]
        for name, (run, limit) in runs.items()
    ]
    publish("speed.md", "memory", ["What", "Time", "Peak memory", "Limit", ""], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--virkler", type=Path)
    options = parser.parse_args()
    run_chosen(kernel, progpy, commands, virkler, scaling, memory, cluster, names=options.studies)
