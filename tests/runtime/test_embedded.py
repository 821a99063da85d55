"""The private Ray: loopback only, silent, and gone afterwards."""

import ipaddress
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from toys import is_alive, wait_until

# As in a notebook, the simulator lives in __main__, and Ray was imported before cglo_dist.
SCRIPT = """
import json, os, sys, ray, psutil
import cglo_dist as cglo

def simulate(x, rng):
    print("chatter")
    if "scipy" in sys.modules and not os.path.exists("crashed"):
        open("crashed", "w").close()
        os._exit(1)  # Ray would announce this
    heavy = [name for name in ("scipy", "pandas", "sklearn") if name in sys.modules]
    return {"y": x[0] + rng.normal(), "heavy": len(heavy)}

def licensed(x, rng):
    return 0.0
licensed.resources = {"licence": 1}

with cglo.open_session(workers=2, progress=False) as session:
    heavy = session.replicate(simulate, [[0.5]], 4, seed=1).outputs["heavy"].max()
    studies = [cglo.Study(each, [(0, 1)], budget=30) for each in (simulate, licensed)]
    result, error = session.run(studies)
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = []
    for process in family:
        try:
            sockets += process.net_connections()
        except psutil.Error:
            pass
    folder = ray._private.worker._global_node.get_temp_dir_path()

print(json.dumps({
    "replications": result.replications, "error": str(error), "heavy": heavy, "folder": folder,
    "pids": [process.pid for process in family], "still_on": ray.is_initialized(),
    "listening": [s.laddr.ip for s in sockets if s.status == "LISTEN"],
    "peers": [s.raddr.ip for s in sockets if s.raddr],
}))
"""


def works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def private_run(tmp_path_factory):
    """What the script printed and, where strace works, every address that its processes used."""
    folder = tmp_path_factory.mktemp("private")
    tracer = ["strace", "-f", "--seccomp-bpf", "-o", str(folder / "trace")]
    tracer += ["-e", "trace=bind,listen,connect,sendto,sendmmsg", "-e", "signal=none", "-s", "40"]
    traced = works(*tracer, "true")
    # Should the start-up ever go wrong, its attempts are seen but get nowhere.
    fence = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if traced and works(*fence, "true"):
        tracer = fence + tracer
    bare = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    done = subprocess.run(
        [*(tracer if traced else []), sys.executable, "-c", SCRIPT],
        cwd=folder,
        env=bare | {"HOME": str(folder), "RAY_worker_niceness": "0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done, (folder / "trace").read_text() if traced else None


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_it_listens_and_talks_on_loopback_only(private_run):
    seen = json.loads(private_run[0].stdout)
    assert len(seen["listening"]) >= 4 and seen["peers"]
    assert all(map(is_loopback, seen["listening"] + seen["peers"]))


def without_port_probes(trace):
    """Ray 2.49 finds a free port by binding to every interface, but does not listen there."""
    kept, unheard = [], {}
    for line in trace.splitlines():
        call = re.match(r"(\d+) +(bind|listen)\((\d+)", line)
        earlier = unheard.pop((call[1], call[3]), "") if call else ""
        if call and call[2] == "bind" and '"0.0.0.0"' in line:
            unheard[call[1], call[3]] = line
        else:
            kept += [line, earlier] if call and call[2] == "listen" else [line]
    return "\n".join(kept)


def test_no_process_so_much_as_tries_another_address(private_run):
    if private_run[1] is None:
        pytest.skip("needs strace")
    trace = without_port_probes(private_run[1])
    addresses = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace)
    assert len(addresses) > 10
    assert [address for address in set(addresses) if not is_loopback(address)] == []
    assert "htons(53)" not in private_run[1]  # a name look-up, even through a local resolver


def test_neither_ray_nor_the_simulator_prints_and_nothing_is_left(private_run):
    done, _ = private_run
    seen = json.loads(done.stdout)
    # After half a minute, Ray's C++ code up to 2.53 misses its metrics agent, whatever is set.
    printed = re.sub(r".*to the metrics exporter agent.*\n", "", done.stderr)
    assert (seen["replications"], printed) == (30, "")
    assert not seen["still_on"] and not os.path.exists(seen["folder"])
    wait_until(lambda: not any(map(is_alive, seen["pids"])))


def test_a_worker_that_only_replicates_imports_nothing_heavy(private_run):
    assert json.loads(private_run[0].stdout)["heavy"] == 0


def test_a_resource_that_it_can_never_have_is_an_error_not_a_wait(private_run):
    assert "licence=1 per worker" in json.loads(private_run[0].stdout)["error"]
