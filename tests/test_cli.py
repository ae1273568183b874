"""The command line, as scripts and people use it."""

import csv
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
import xarray as xr
from oracles import WIENER

SETTINGS = [word for name, value in WIENER.items() for word in ("--set", f"{name}={value}")]
HOSTILE = ["=1+1", "<script>alert(1)</script>", r"$\bad$", "../../up", "_007"]


def save(readings, name="readings.csv"):
    readings.to_dataframe().to_csv(name, index=False)
    return name


def test_help_and_usage_errors_do_not_import_pymc():
    code = "import sys, atexit; atexit.register(lambda: print('heavy' * ('pymc' in sys.modules)))\n"
    code += "from ppl_prognostics.cli import main; main()"
    for arguments, status in (
        (["--help"], 0),
        (["predict", "--help"], 0),
        (["predict", "wiener", "x", "--particles", "many"], 2),
    ):
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
        assert done.returncode == status
        assert "heavy" not in done.stdout


def test_predict_prints_the_agreed_json(cli):
    status, out, _ = cli("predict", "cfrp_published", "l1s19", "--until", 40000, "--horizon", 20000, "--json")
    assert status == 0
    assert (out["model"], out["time"], out["readings"], out["horizon"], out["load_changes"]) == (
        "cfrp_published",
        40000,
        7,
        20000,
        [],
    )
    assert out["rul"]["q05"] == 0 < out["already_failed"] < out["failure_probability"]
    assert out["rul"]["q95"] is None
    assert set(out["state"]["crack_density"]) == set(out["parameters"]["alpha"]) == {"mean", "sd"}


BAD_FILES = {
    "cycles,width\n1,2\n": "damage",
    "cycles,damage\n1,0.1\n2,broken\n": "broken",
    "cycles,damage\n1,0.1\n9,0.5\n5,0.3\n": "--sort",
    "specimen,cycles,damage\na,1,0.1\nb,1,0.1\n": "--specimen",
    "cycles,damage\n1,0.1\n2,1e9\n": "reading at 2",
}
BAD_OPTIONS = {
    "--set nois=1": "Known: initial,",
    "--set noise=-1": "noise must be a positive",
    "--set noise=loud": "noise must be a finite number",
    "--set noise": "NAME=VALUE",
    "--particles 0": "particles must be",
    "--particles 99999999999": "2,000,000",
    "--horizon -5": "horizon must be",
    "--horizon 1e300": "at most",
    "--horizon nan": "horizon must be",
    "--step 1e-12": "longer --step",
    "--filter kalman": "ekf",
    "--method magic": "subset",
    "--risk 2": "between 0 and 1",
    "--until 0": "first is at 1",
    "--seed -1": "seed must be",
    "--threads 0": "threads must be",
    "--prior absent.nc": "no file",
    "--future-load 3": "no input",
    "--redraw 1,2": "--detect-load-change",
    "--out readings.csv": "Could not make the folder",
}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [(content, "", cause) for content, cause in BAD_FILES.items()]
    + [("cycles,damage\n1,0.1\n", *pair) for pair in BAD_OPTIONS.items()],
)
def test_bad_input_exits_2_and_names_the_cause(cli, content, options, cause):
    Path("readings.csv").write_text(content)
    status, out, err = cli("predict", "wiener", "readings.csv", *options.split())
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def build():\n    return 1 / 0\n", "ZeroDivisionError at line 2"),
        ("def build(:\n", "SyntaxError"),
        ("x = 1\n", "no build()"),
        ("def build(): ...\n", "must return"),
    ],
)
def test_a_broken_model_file_exits_2(cli, source, cause):
    Path("mine.py").write_text(source)
    status, _, err = cli("predict", "mine.py", "l1s19")
    assert status == 2
    assert cause in err


def test_init_gives_files_that_run_and_keeps_edits(cli):
    assert cli("init", "lab")[0] == 0
    model = Path("lab/models/cfrp_cod.py")
    model.write_text(model.read_text() + "print('edited')\n")
    assert "kept" in cli("init", "lab")[1]
    status, out, err = cli("check", model, "lab/data/l1s19.csv", "--json")
    assert (status, err.strip()) == (0, "edited")
    assert out["readings"][0] == {"time": 10, "crack_density": 98.2, "stiffness": 0.954}
    assert len(list(Path("lab/notebooks").glob("*.ipynb"))) == 8


def test_update_in_two_sittings_prints_what_predict_does(cli, drifting):
    common = ("wiener", save(drifting), *SETTINGS, "--seed", 3, "--json")
    assert cli("update", "state.nc", *common, "--until", 20)[0] == 0
    assert cli("update", "state.nc", *common)[1] == cli("predict", *common)[1]


def test_loads_and_scenarios(cli):
    Path("crack.csv").write_text("cycles,Crack length (mm)\n0,9\n20000,9.8\n40000,10.7\n")
    Path("history.csv").write_text("time,stress_MPa\n" + "".join(f"{row},{120 * (row % 2)}\n" for row in range(20)))
    scenarios = [
        "60",
        "repeat:1e4x60,1e4x0",
        "normal:60,1@2e4",
        "rainflow:history.csv",
        "60;stress_ratio=0.5",
    ]
    options = [word for scenario in scenarios for word in ("--scenario", scenario)]
    status, out, _ = cli(
        "predict",
        "paris_crack",
        "crack.csv",
        "--load",
        "blocks:3e4x48,1x50",
        "--samples",
        2000,
        *options,
        "--json",
        "--out",
        "out",
    )
    steady, resting, random, counted, raised = (one["rul"]["q50"] for one in out["scenarios"])
    assert status == 0
    assert counted < raised < steady < out["rul"]["q50"]
    assert (resting / 2, random) == pytest.approx((steady, steady), rel=0.08)
    assert Path("out/scenario_5.nc").exists()


class Elements(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def report(folder, result):
    page = Elements(f"{folder}/report.html")
    assert page.sources
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert "script" not in page.tags
    assert "ppl-prognostics" in page.text.partition("To repeat this run")[2]
    assert xr.load_datatree(f"{folder}/{result}.nc").attrs["seed"] == "0"
    return page.text


def test_users_text_stays_text_from_calibration_to_fleet_and_backtest(cli, drifting_fleet):
    frame = drifting_fleet.to_dataframe()
    frame["specimen"] = frame["specimen"].replace({f"unit {number}": name for number, name in enumerate(HOSTILE)})
    frame[frame["specimen"].isin(HOSTILE)].to_csv("fleet.csv", index=False)
    common = ("wiener", "fleet.csv", *SETTINGS, "--json")
    status, out, _ = cli("calibrate", *common, "--out", "fit")
    assert (status, set(out["parameters"]["drift_centre"])) == (0, {"mean", "sd", "r_hat", "ess_bulk"})
    assert HOSTILE[1] in report("fit", "posterior")
    _, out, _ = cli("fleet", *common, "--prior", "fit/posterior.nc", "--until", 50, "--out", "ranked")
    assert sorted(one["specimen"] for one in out["specimens"]) == sorted(HOSTILE)
    assert HOSTILE[1] in report("ranked", "fleet")
    with Path("ranked/fleet.csv").open(encoding="utf-8-sig") as file:
        assert "'=1+1" in [row["specimen"] for row in csv.DictReader(file)]
    assert cli("backtest", *common, "--folds", 0, "--every", 3, "--out", "scored")[1]["predictions"] >= 10
    assert HOSTILE[1] in report("scored", "backtest")
    assert sorted(path.name for path in Path().iterdir()) == ["fit", "fleet.csv", "ranked", "scored"]


def test_subset_and_sensitivity_reports(cli, drifting):
    status, out, _ = cli("predict", "wiener", save(drifting), *SETTINGS, "--risk", 1e-6, "--out", "rare")
    assert (status, "inspect within" in out, Path("rare/levels.png").exists()) == (0, True, True)
    assert "inspect within" in report("rare", "prediction")
    _, out, _ = cli("sensitivity", "cfrp_published", "--samples", 2048, "--out", "sobol", "--json")
    assert out["outputs"]["life"]["alpha"]["total"] > 0.3
    assert "mostly due to alpha" in report("sobol", "sensitivity")


def test_compare_refuses_classes_that_read_different_columns(cli):
    status, _, err = cli("compare", "l1s19", "cfrp_cod", "wiener", "--column", "time=cycles")
    assert (status, "damage" in err) == (2, True)


def test_the_demo(cli):
    status, out, _ = cli("demo")
    assert (status, "averaged over 5 model classes" in out) == (0, True)
    assert "cfrp_variational" in report("results/demo", "comparison")
    assert Path("results/demo/cfrp_published/states.png").stat().st_size > 10_000
