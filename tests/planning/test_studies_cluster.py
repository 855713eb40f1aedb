"""Studies and certified solves on a loopback cluster, started with Dask's own commands."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import xarray as xr

import mdop_lib as mdop
from mdop_lib.planning.studies import cluster_executor, workers

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.1)
    raise TimeoutError("the cluster did not come up")


class Loopback:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL))
        return self.processes[-1]

    def add_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file.name)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self):
        """With no nanny to restart it, and a folder of its own that holds no case."""
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")

    def wait_for(self, count):
        with distributed.Client(self.address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == count)


@pytest.fixture
def cluster(tmp_path_factory):
    loopback = Loopback(tmp_path_factory.mktemp("cluster"))
    try:
        loopback.add_scheduler()
        yield loopback
    finally:
        for process in loopback.processes:
            process.kill()
            process.wait()


def test_a_study_and_a_solve_each_lose_a_worker_and_match_local_runs(cluster, tmp_path, small_blocks):
    first, second = cluster.add_worker(), cluster.add_worker()
    cluster.wait_for(2)

    def kill_midway(line):
        if "2/6" in line and "cost" in line:
            first.kill()

    grid = {"load_scale": [0.8, 1, 1.2], "generator_types.D3.linear_cost": [5, 20]}
    there = mdop.sweep("case1", grid, days=0.25, out=tmp_path / "a", scheduler=cluster.address, progress=kill_midway)
    assert first.poll() == -signal.SIGKILL and (there.status == "optimal").all()
    here = mdop.sweep("case1", grid, days=0.25, out=tmp_path / "b", workers=1)
    xr.testing.assert_identical(there.drop_vars("seconds"), here.drop_vars("seconds"))

    cluster.add_worker()
    cluster.wait_for(2)
    small_blocks(block=12, margin=4, window=8)
    case, victim, jobs = mdop.load_case("case2", 0.5), second.pid, []

    def fatal(function, *arguments):
        if os.getpid() == victim:
            os.kill(victim, signal.SIGKILL)
        return function(*arguments)

    with cluster_executor(cluster.address) as executor:

        class Midway:
            def submit(self, *job):
                jobs.append(job)
                return executor.submit(*job) if len(jobs) < 5 else executor.submit(fatal, *job)

        plan = mdop.solve(case, gap=0.02, executor=Midway())
    assert second.poll() == -signal.SIGKILL
    local = mdop.solve(case, gap=0.02)
    xr.testing.assert_identical(*(x.assign_attrs(seconds=0, search="") for x in (plan, local)))  # both hold times
    assert mdop.search_statistics(plan)["calls"].equals(mdop.search_statistics(local)["calls"])


def test_a_study_waits_for_workers_and_reports_a_lost_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 2)

    def kill(line):
        if "no workers" in line:
            cluster.scheduler.kill()

    with pytest.raises(mdop.InputError, match="connection was lost"):
        mdop.sweep("case1", {"load_scale": [1]}, days=0.25, scheduler=cluster.address, progress=kill)


def test_a_solve_reports_a_lost_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 2)
    with (
        pytest.warns(UserWarning, match="no workers yet"),
        pytest.raises(mdop.InputError, match="connection was lost"),
        cluster_executor(cluster.address) as executor,
    ):
        mdop.solve(mdop.load_case("case1", 0.25), executor=executor, progress=lambda _: cluster.scheduler.kill())


def test_a_bad_address_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{silent.getsockname()[1]}"
        for address in (closed, f"nonsense://{closed}", "127.0.0.1:port", " "):
            with pytest.raises(mdop.InputError, match="scheduler.*tcp://HOST:8786"):
                mdop.sweep("case1", {"load_scale": [1]}, out=tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_a_project_s_years_run_on_two_workers_and_match_a_local_solve(cluster):
    cluster.add_worker(), cluster.add_worker()
    cluster.wait_for(2)
    overrides = {"economics.project_years": 4, "project.build_years": [1, 3]}
    case = mdop.load_case("growing_village", days=10, start="2016-06-01", overrides=overrides)
    with cluster_executor(cluster.address) as executor:
        remote = mdop.solve(case, gap=0.05, executor=executor, progress=False)
    local = mdop.solve(case, gap=0.05, progress=False)
    assert remote.status == "optimal" and mdop.audit(case, remote).ok
    assert [remote.cost, remote.lower_bound] == pytest.approx([local.cost, local.lower_bound], rel=1e-9)
