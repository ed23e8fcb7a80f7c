"""Real Dask schedulers and workers, each a process bound to loopback."""

import json
import os
import subprocess
import sys
import time

import pytest

PATIENCE_SECONDS = 120
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


class Cluster:
    """A scheduler on a port that the system picks. Its workers have a working folder of their own."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.client = None

    def start(self):
        from distributed import Client

        self.scheduler = self._spawn("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = wait_until(self._published_address)
        self.client = Client(self.address, set_as_default=False)

    def add_workers(self, count, memory_limit="auto", **environment):
        wanted = len(self.client.nthreads()) + count
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder)]
        options += ["--memory-limit", memory_limit]
        workers = [self._spawn("worker", self.address, *options, **environment) for _ in range(count)]
        wait_until(lambda: len(self.client.nthreads()) == wanted)
        return workers

    def close(self):
        if self.client is not None:
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

    def _spawn(self, *arguments, **environment):
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            command = [*DASK, *arguments, *LOOPBACK]
            self.processes.append(
                subprocess.Popen(
                    command, cwd=self.folder, env=os.environ | environment, stdout=log, stderr=log
                )
            )
        return self.processes[-1]

    def _published_address(self):
        assert self.scheduler.poll() is None, (self.folder / "0.log").read_text()
        try:
            return json.loads((self.folder / "scheduler.json").read_text())["address"]
        except (FileNotFoundError, json.JSONDecodeError):
            return None


def running_cluster(folder, workers):
    pytest.importorskip("distributed")
    cluster = Cluster(folder)
    try:
        cluster.start()
        cluster.add_workers(workers)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two workers, shared by all tests."""
    yield from running_cluster(tmp_path_factory.mktemp("cluster"), 2)


@pytest.fixture
def empty_cluster(tmp_path_factory):
    """A scheduler without workers, which the test may destroy."""
    yield from running_cluster(tmp_path_factory.mktemp("cluster"), 0)


@pytest.fixture(name="wait_until")
def wait_until_fixture():
    return wait_until
