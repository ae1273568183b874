"""Fleets, on local threads and on a real Dask cluster on loopback."""

import os
import signal

import pytest
from distributed import LocalCluster

from ppl_prognostics import Filter, InputError, Readings, predict_fleet
from ppl_prognostics.fleet.specimen import Predicting

OPTIONS = {"filter": Filter(particles=200), "samples": 1000, "horizon": 30.0}


@pytest.fixture(scope="module")
def in_service(drifting_fleet):
    return drifting_fleet.until(60)


@pytest.fixture(scope="module")
def expected(wiener, in_service):
    return predict_fleet(wiener, in_service, threads=1, **OPTIONS).summary()


def test_specimens_are_ranked_and_depend_on_seed_and_name_alone(wiener, in_service, expected):
    risks = [one["failure_probability"] for one in expected["specimens"]]
    assert risks == sorted(risks, reverse=True)
    assert risks[0] > risks[-1]
    some = dict(list(in_service.split().items())[::-3])
    assert predict_fleet(wiener, some, threads=2, **OPTIONS).summary()["specimens"] == [
        one for one in expected["specimens"] if one["specimen"] in some
    ]


def test_a_bad_specimen_does_not_sink_the_rest(wiener, in_service, expected):
    specimens = in_service.split() | {
        "absurd": Readings([1], {"damage": [1e9]}),
        "unread": InputError("Line 7 is text."),
    }
    *sound, absurd, unread = predict_fleet(wiener, specimens, **OPTIONS).summary()["specimens"]
    assert sound == expected["specimens"]
    assert "cannot be explained" in absurd["error"]
    assert unread == {"specimen": "unread", "error": "Line 7 is text."}


def test_an_interrupted_run_resumes_but_only_for_the_same_question(wiener, in_service, expected, tmp_path, monkeypatch):
    def interrupt(share):
        if share > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        predict_fleet(wiener, in_service, checkpoints=tmp_path, progress=interrupt, **OPTIONS)
    ran, run_job = [], Predicting.run
    monkeypatch.setattr(Predicting, "run", lambda *task: ran.append(task) or run_job(*task))
    assert predict_fleet(wiener, in_service, checkpoints=tmp_path, **OPTIONS).summary() == expected
    assert len(ran) == 12 - 5
    predict_fleet(wiener, in_service, checkpoints=tmp_path, seed=1, **OPTIONS)
    assert len(ran) == 7 + 12


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(wiener, in_service, expected):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        victims = [cluster.workers[0].pid]

        def kill_one(_):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = predict_fleet(wiener, in_service, scheduler=cluster.scheduler_address, progress=kill_one, **OPTIONS)
    assert not victims
    assert result.summary() == expected
