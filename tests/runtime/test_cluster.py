"""A real scheduler, with worker processes on the loopback interface."""

import threading
import time

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import bayesloc
from bayesloc.api import driver
from bayesloc.runtime.cluster import Cluster
from bayesloc.sampler.chain import storage
from tests.runtime.equality import assert_same_run


@pytest.fixture(scope="module")
def client(uninterrupted):
    """Asking for a local run first lets the workers find the sampler compiled."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options) as c,
        Client(c, set_as_default=False) as client,
    ):
        yield client


def test_chains_survive_a_killed_worker(client, small, config, monkeypatch):
    # Several slices, which do not begin at a draw that has labels.
    monkeypatch.setattr(storage, "_MOST_LABEL_BYTES", 5000)
    monkeypatch.setattr(driver, "_SLICE_ROWS", 1)
    monkeypatch.setattr(driver, "_SLICES_ON_A_CLUSTER", 23)
    local = bayesloc.locate(small.picks, small.stations, config=config)
    killed, over = [], threading.Event()

    def kill_a_busy_worker():
        while not over.is_set() and not killed:
            for nanny in client.cluster.workers.values():
                if client.processing().get(nanny.worker_address) and not killed:
                    psutil.Process(nanny.pid).kill()
                    killed.append(nanny.pid)
            time.sleep(0.02)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        remote = bayesloc.locate(small.picks, small.stations, config=config, scheduler=client)
    finally:
        over.set()
        killer.join()
    assert killed
    assert_same_run(remote, local)


def test_groups_and_their_starts_are_separate_tasks(
    client, two_networks, config, grouped, monkeypatch
):
    functions, map_ = [], Cluster.map

    def recorded(cluster, function, tasks):
        functions.append(function)
        return map_(cluster, function, tasks)

    monkeypatch.setattr(Cluster, "map", recorded)
    assert_same_run(bayesloc.locate(*two_networks, config=config, scheduler=client), grouped)
    kinds = sorted(type(function).__name__ for function in set(functions))
    # A group's doubtful events may be searched for a second time.
    assert kinds.count("_Finder") >= 2 and kinds.count("_Stepper") == 2


def test_commands_take_an_address(client, files, command, uninterrupted):
    address = ["--scheduler", client.scheduler.address]
    assert command(*files, "--draws", 30, *address)[0] == 0
    assert command("resume", files[-1], "--draws", 60, *address)[0] == 0
    with bayesloc.load(files[-1]) as result:
        assert_same_run(result, uninterrupted)


def test_fits_and_realizations_equal_local_ones(client, small):
    inputs = (small.picks, small.stations)
    pd.testing.assert_frame_equal(
        bayesloc.fit(*inputs, scheduler=client).events,
        bayesloc.fit(*inputs).events,
        check_exact=True,
    )
    options = {"event": "ev1", "method": "neyman-pearson", "realizations": 200, "seed": 1}
    remote = bayesloc.region(*inputs, scheduler=client, **options)
    assert remote.critical_tau == bayesloc.region(*inputs, **options).critical_tau


def test_bad_address_is_named(files, command):
    status, _, messages = command(*files, "--scheduler", "nonsense://")
    assert status == 2 and "nonsense://: cannot reach a Dask scheduler" in messages
