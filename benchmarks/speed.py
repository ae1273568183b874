"""The kernel's speed, and how the work scales: python -m benchmarks.speed [STUDY ...]."""

import numpy as np
from distributed import LocalCluster

from ppl_prognostics import (
    Filter,
    Readings,
    calibrate,
    load_model,
    predict,
    predict_fleet,
    read,
    simulate,
    track,
)
from tests.oracles import WIENER, ShearLagCoupon, wiener_readings

from .tables import hardware, publish, run_chosen
from .timing import HEADER, agree, fastest

published = load_model("cfrp_published")
l1s19 = read("l1s19", published)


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
        [
            "One thread against the NumPy loop",
            f"{each[1]:.1f} against {each[0]:.1f} ns a particle-step",
            f"{times[0] / times[1]:.1f}",
        ],
        ["Two threads against one", f"{each[2]:.1f} ns", f"{times[1] / times[2]:.1f}"],
    ]
    publish("speed.md", "kernel", HEADER, rows)
    publish("speed.md", "hardware", ["Hardware"], [[hardware()]])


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
        "specimens in a fleet (20 to 200)": lambda size: predict_fleet(
            model, dict(specimens[: 20 * size]), filter=Filter(particles=400), samples=1000, horizon=1e6
        ),
        "specimens in a calibration (20 to 200)": lambda size: calibrate(
            model,
            Readings.concatenate(part for _, part in specimens[: 20 * size]),
            draws=600,
            tune=100,
            target_accept=0.8,
        ),
    }
    for name, action in cases.items():
        action(1)  # it compiles
        (small, large), _ = fastest(lambda action=action: action(1), lambda action=action: action(10), repeats=1)
        rows.append([f"Ten times the {name}", f"{small:.2f} to {large:.2f} s", f"{large / small:.1f}"])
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


if __name__ == "__main__":
    run_chosen(kernel, scaling, cluster)
