import json
import sys

import numpy as np
import pytest
from oracles import WIENER, wiener_readings

from ppl_prognostics import Readings, calibrate, load_model, read
from ppl_prognostics.cli import main


@pytest.fixture(scope="session")
def wiener():
    return load_model("wiener", **WIENER)


@pytest.fixture(scope="session")
def drifting():
    times = np.cumsum(np.random.default_rng(1).uniform(0.3, 3.5, 25))
    return Readings(times, {"damage": wiener_readings(times, seed=2)})


@pytest.fixture(scope="session")
def published():
    return load_model("cfrp_published")


@pytest.fixture(scope="session")
def l1s19(published):
    return read("l1s19", published)


@pytest.fixture(scope="session")
def drifting_fleet():
    """Twelve simulated specimens with their own drifts, times and lengths."""
    rng, parts = np.random.default_rng(3), []
    for number, drift in enumerate(rng.normal(0.12, 0.02, 12)):
        times = np.cumsum(rng.uniform(4, 12, rng.integers(10, 15)))
        parts.append(
            Readings(
                times,
                {"damage": wiener_readings(times, 100 + number, drift)},
                [f"unit {number}"] * len(times),
            )
        )
    return Readings.concatenate(parts)


@pytest.fixture(scope="session")
def fleet_calibration(wiener, drifting_fleet):
    return calibrate(wiener, drifting_fleet)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process; give (status, JSON or text, standard error)."""
    monkeypatch.chdir(tmp_path)

    def strict(constant):
        raise ValueError(f"{constant} is not JSON")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ppl-prognostics", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return (
            ending.value.code,
            json.loads(out, parse_constant=strict) if "--json" in arguments and out else out,
            err,
        )

    return run
