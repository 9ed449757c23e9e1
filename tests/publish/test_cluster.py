"""A run on a real scheduler and two worker processes, each with a folder and a cache of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from publish.tiny import quiet, write_study

from workbench.data.simulation.book import write_tables
from workbench.data.simulation.motor import simulate_motor
from workbench.errors import InputError
from workbench.publish.run import run_study

STUDY = """\
data: {policies: policies.csv, claims: claims.csv}
columns: {exposure: exposure, loss: amount, id: driver, period: year, peril: peril}
factors: [use, parking, cover]
continuous: [age]
models:
  compare: [glm, frequency_severity, graduated_frequency_severity]
  challengers:
    mine: {estimator: my_models.Flat}
    broken: {estimator: my_models.Broken}
validation: {folds: 2, replicates: 100, select: graduated_frequency_severity}
"""
MODELS = """\
import numpy as np

class Flat:
    def fit(self, X, y, sample_weight):
        self.rate = np.average(y, weights=sample_weight)

    def predict(self, X):
        return np.full(len(X), self.rate)

class Broken(Flat):
    def fit(self, X, y, sample_weight):
        raise RuntimeError("no good")
"""
# Logs what a worker is sent, and lets the one that finds `doomed` die in its second task.
WATCHER = """\
import os
from distributed import WorkerPlugin

class Watcher(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "executing":
            with open("log", "a") as log:
                print(key, file=log)
            if os.path.exists("doomed") and len(open("log").readlines()) == 2:
                os._exit(9)

async def dask_setup(worker):
    add = worker.plugin_add
    await add(Watcher())

    async def logged(plugin=None, name=None, **others):
        with open("plugins", "a") as log:
            print(name, file=log)
        return await add(plugin=plugin, name=name, **others)

    worker.handlers["plugin-add"] = logged
"""


@contextmanager
def cluster_in(*folders):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = []
        try:
            for folder in folders:
                (folder / "watcher.py").write_text(WATCHER, encoding="utf-8")
                own = {**os.environ, "WORKBENCH_CACHE": str(folder / "cache")}
                workers.append(
                    subprocess.Popen([*command, "--preload=watcher.py"], cwd=folder, env=own)
                )
            cluster.wait_for_workers(len(workers), timeout=120)
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_cluster_gives_a_local_run_s_results_though_a_worker_dies(tmp_path, monkeypatch):
    home, first, second = (tmp_path / name for name in ("home", "first", "second"))
    write_tables(home, simulate_motor(1500, 1))
    (home / "study.yaml").write_text(STUDY, encoding="utf-8")
    (home / "my_models.py").write_text(MODELS, encoding="utf-8")
    first.mkdir(), second.mkdir(), (first / "doomed").touch()

    def run(name, **options):
        monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / f"{name} cache"))
        out = run_study(
            home / "study.yaml", None, home / name, None, quiet, notebooks=[], **options
        )
        return [json.loads((out / file).read_bytes()) for file in ("results.json", "tariff.json")]

    local = run("local")
    assert "no good" in json.dumps(local[0]) and '"mine"' in json.dumps(local[0])
    with cluster_in(first, second) as (cluster, workers):
        # From here on, this process can fit nothing.
        monkeypatch.setattr("workbench.recipe.recipe.fit_recipe", None)
        monkeypatch.setattr("workbench.study.research.regressors.fit_regressor", None)
        assert run("remote", scheduler=cluster.scheduler_address) == local
        assert workers[0].wait(10) == 9 and workers[1].poll() is None
        waited = time.monotonic() + 30
        while any("portfolio" in name for name in cluster.scheduler.worker_plugins):
            assert time.monotonic() < waited, "the cluster still holds the portfolio"
            time.sleep(0.1)
    assert [
        (each / "plugins").read_text("utf-8").count("portfolio") for each in (first, second)
    ] == [1, 1]
    # The training rows, two folds and the tariff, each with three perils; and the challengers.
    assert len((second / "log").read_text("utf-8").split()) >= 4 * (1 + 3) + 3
    assert not (first / "cache").exists() and not (second / "cache").exists()


def test_an_address_that_is_none_is_refused(tmp_path):
    with pytest.raises(InputError, match="no Dask scheduler answers there"):
        run_study(
            write_study(tmp_path),
            None,
            tmp_path / "out",
            None,
            quiet,
            notebooks=[],
            scheduler="no://x",
        )
