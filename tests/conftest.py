"""What all tests share: one Ray, which listens on loopback only, and studies without reports."""

import gc
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

SHARED_CPUS = 8  # the tests' simulators mostly sleep, so these need not be real

# Small matrices run best on one thread. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

# In the processes that are started from here, glibc keeps freed arrays, which saves page faults.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(32 * 2**20), MALLOC_TRIM_THRESHOLD_=str(64 * 2**20))

# A recovery from an error of ours fails a test, also in the commands that it starts.
os.environ["PYTHONWARNINGS"] = "error:cglo-dist recovered"

# No test may join a developer's own cluster, or touch their token.
os.environ.pop("RAY_ADDRESS", None)
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # a stray call must not start a Ray with its defaults
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112 (by default they starve on a busy machine)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """With `--dist loadgroup`, one process runs all tests of a file, and one all that need Ray."""
    for item in items:
        needs_ray = "shared_ray" in getattr(item, "fixturenames", ())
        item.add_marker(pytest.mark.xdist_group("ray" if needs_ray else item.path.stem))
    gc.freeze()  # the collector need not walk through all the imported libraries again and again


@pytest.fixture
def no_reports(monkeypatch: pytest.MonkeyPatch) -> None:
    """A report takes longer to draw than a small study takes to run."""
    monkeypatch.setattr("cglo_dist.report.page.write_report", lambda stored: Path("report.html"))


@pytest.fixture
def streams_run(monkeypatch: pytest.MonkeyPatch) -> list[int]:
    """The stream of every replication that runs in this process, for a simulator left unchanged."""
    from cglo_dist.runtime.worker import worker

    streams, generator = [], worker.generator

    def counting(seed: int, stream: int) -> Any:
        streams.append(stream)
        return generator(seed, stream)

    monkeypatch.setattr(worker, "generator", counting)
    return streams


@pytest.fixture(scope="session")
def shared_ray() -> Iterator[Any]:
    """A running `ray.cluster_utils.Cluster`, which `minimize` and its kin then join."""
    from ray.cluster_utils import Cluster

    from cglo_dist.runtime.ray.embedded import OBJECT_STORE_BYTES, loopback_only, quiet_ray

    folder = tempfile.mkdtemp(prefix="cglo", dir="/tmp")
    with pytest.MonkeyPatch.context() as patch, loopback_only():
        patch.setenv("RAY_TMPDIR", folder)  # where Ray notes its "current cluster"
        patch.setenv("RAY_enable_worker_prestart", "0")
        head = {"num_cpus": SHARED_CPUS, "object_store_memory": OBJECT_STORE_BYTES}
        cluster = Cluster(initialize_head=True, head_node_args=head | {"include_dashboard": False})
        try:
            with quiet_ray(cluster.address):
                yield cluster
        finally:
            cluster.shutdown()
            shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(scope="session")
def ray_session(shared_ray: Any) -> Iterator[Any]:
    """An open session of three workers. Using it spares a test the start of any actor."""
    from cglo_dist import open_session

    with open_session(workers=3, progress=False) as session:
        yield session
