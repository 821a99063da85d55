"""Several nodes, joining a cluster by its address, and the cluster launcher's file."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import ray
import yaml
from packaging.version import Version
from toys import SPACE, bowl, history_of, wait_until

import cglo_dist as cglo
from cglo_dist.errors import ClusterError
from cglo_dist.report.progress import Progress
from cglo_dist.runtime.ray.link import _check_address, _join

ROOT = Path(__file__).parents[2]
STUDY = {"budget": 60, "seed": 3, "width": 12}

WITHOUT_REPORT = """
import sys, types
sys.modules["cglo_dist.report.page"] = types.SimpleNamespace(write_report=lambda stored: None)
from cglo_workflows.cli.app import main
main()
"""


class OnSpotNodes(cglo.Simulator):
    """Runs only on the nodes that a test adds, and reads a file that must be shipped to them."""

    resources = {"spot": 1}  # noqa: RUF012
    files = ("scale.txt",)

    def __init__(self, marks):
        self.marks, self.calls = marks, 0

    def setup(self):
        self.scale = float(Path("scale.txt").read_text())
        self.node = ray.get_runtime_context().get_node_id()

    def __call__(self, x, rng):
        if not (mark := self.marks / self.node).exists():  # a rewrite could be cut short
            mark.write_text(os.getcwd())
        self.calls += 1
        while (self.marks / "hold").exists():
            time.sleep(0.05)
            if self.calls < 3 and not any(self.marks.glob("held-*")):
                break
            (self.marks / f"held-{self.node}").touch()
        return self.scale * bowl(x, rng)


def cglo_run(*arguments, cwd, **variables):
    command = [sys.executable, "-c", WITHOUT_REPORT, "run", "wave", "--budget", "60", *arguments]
    environment = os.environ | variables
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def test_a_cluster_is_joined_by_its_address(shared_ray, tmp_path):
    arguments = ["--workers", "1", "--method", "random", "--json"]
    done = cglo_run(*arguments, cwd=tmp_path, RAY_ADDRESS=shared_ray.address)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["replications"] == 60


@pytest.mark.skipif(Version(ray.__version__) < Version("2.52"), reason="it has no tokens")
def test_a_wrong_token_is_a_clear_error_and_leaves_no_folder(shared_ray, tmp_path):
    done = cglo_run("--address", shared_ray.address, cwd=tmp_path, RAY_AUTH_TOKEN="0" * 64)
    assert done.returncode == 1
    hint = "needs its token" if Version(ray.__version__) >= Version("2.61") else "its token"
    assert hint in done.stderr and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_address_where_nothing_answers_is_a_clear_error():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(ClusterError, match="No Ray cluster answers"):
            _join(f"127.0.0.1:{unused.getsockname()[1]}", ExitStack())


@pytest.mark.parametrize("address", ["ray://head:10001", "http://head:8265", "head", "head:port"])
def test_an_address_of_the_wrong_kind_is_refused(address):
    with pytest.raises(ValueError, match="HOST:PORT"):
        _check_address(address)


@pytest.mark.skipif(Version(ray.__version__) < Version("2.61"), reason="the file is for 2.61")
def test_the_launchers_file_is_valid_and_opens_nothing_to_the_world():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))
    validate_config(config)
    assert config["auth_mode"] == "token"
    commands = " ".join(config["head_setup_commands"] + config["head_start_ray_commands"])
    assert f"ray[default]=={ray.__version__}" in commands
    assert "--dashboard-host=127.0.0.1" in commands and "0.0.0.0" not in commands
    types = config["available_node_types"]
    assert all(kind["node_config"]["SecurityGroupIds"] for kind in types.values())
    assert types[config["head_node_type"]]["resources"]["CPU"] == 0
    assert types["spot"]["node_config"]["InstanceMarketOptions"]["MarketType"] == "spot"
    assert types["spot"]["min_workers"] == 0 < types["spot"]["max_workers"]


# Last, since Ray 2.49 may attach a new driver to a node of this host that has just died.
def test_nodes_join_and_die_mid_run_and_the_history_stands(shared_ray, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scale.txt").write_text("1.0")
    (marks := tmp_path / "marks").mkdir()
    (marks / "hold").touch()  # keeps the study in mid-run until the nodes have come and gone
    waits, nodes, results = [], [], []
    monkeypatch.setattr(Progress, "update", lambda _, statuses: waits.append(statuses[0].waiting))

    def add_node():
        size = {"num_cpus": 1, "object_store_memory": 10**8}
        nodes.append(shared_ray.add_node(resources={"spot": 1}, **size))
        wait_until((marks / f"held-{nodes[-1].node_id}").exists)

    def run():
        results.extend(cglo.run_studies([study], workers=2, report=False))

    study = cglo.Study(OnSpotNodes(marks), SPACE, out="disturbed", **STUDY)
    threading.Thread(target=run, daemon=True).start()  # only the main thread can add nodes
    wait_until(lambda: "waiting for a worker with CPU=1, spot=1: no node" in str(waits))
    add_node()
    add_node()
    shared_ray.remove_node(nodes[0], allow_graceful=False)
    (marks / "hold").unlink()
    [result] = wait_until(lambda: results)
    shared_ray.remove_node(nodes[1], allow_graceful=False)

    assert (result.replications, result.failures) == (60, 0)
    calm = cglo.Study(bowl, SPACE, out="calm", **STUDY)
    cglo.run_studies([calm], workers=0, report=False)
    assert history_of("disturbed") == history_of("calm")
    for node in nodes:  # each worked in its own copy of the caller's folder
        folder = (marks / node.node_id).read_text()
        assert folder != str(tmp_path) and folder.endswith(str(tmp_path))
