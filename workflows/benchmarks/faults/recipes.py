"""The scripts in deploy/, run on a real SLURM and a real Ray job server.

    sudo python -m faults.recipes [slurm] [slurm-2] [job]

Needs Linux, root, ray[default], and Debian's slurmctld, slurmd, slurm-client and munge. It all runs
in a network namespace that has only loopback, or for `slurm-2` in two that share one cable. Each
study is cut short, by the allocation's time limit or by a restart of the cluster, and is compared
with an unbroken run in one process.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.reader import read_study
from faults.two_hosts import cabled_hosts
from figures import markdown_table, publish

DEPLOY = Path(__file__).resolve().parents[3] / "deploy"
MODEL = """
import os, socket, time

def simulate(x, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"cost": (x["stock"] - 7) ** 2 + rng.normal(), "host": socket.gethostname()}
"""
STUDY = ["model.py:simulate", "--var", "stock=0:10", "--budget", "120", "--seed", "1"]
STUDY += ["--width", "4"]
SLURM = """
ClusterName=test
SlurmctldHost={controller}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=5
{nodes}
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def isolate(scratch: Path) -> None:
    """Keep Ray to loopback, and off the cloud's metadata and its own usage server."""
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        del os.environ[name]
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(
        PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
        HOME=str(scratch),
        RAY_TMPDIR=str(scratch),
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(32),
        RAY_JOB_STOP_WAIT_TIME_S="60",
    )


@contextmanager
def running(*command: str) -> Iterator[None]:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def wait_until(condition: Callable[[], object], seconds: float = 600) -> None:
    give_up = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > give_up:
            raise TimeoutError(f"Nothing came of {condition} in {seconds} s.")
        time.sleep(1)


def answers(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def on_two_nodes(scratch: Path) -> Path:
    """Each node has a network and a name of its own, and its name resolves as on Debian."""
    del os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
    with cabled_hosts() as spaces:
        nodes = {}
        for number, (address, space) in enumerate(spaces.items(), 1):
            (hosts := scratch / f"hosts{number}").write_text(
                f"127.0.0.1 localhost\n127.0.1.1 node{number}\n"
            )
            own = f'hostname node{number} && mount --bind {hosts} /etc/hosts && exec "$@"'
            inside = ["ip", "netns", "exec", space, "unshare", "--uts", "sh", "-c", own, "sh"]
            nodes[f"node{number}"] = address, inside
        return on_slurm(scratch, nodes)


def on_slurm(scratch: Path, nodes: dict[str, tuple[str, list[str]]] | None = None) -> Path:
    """`nodes` gives each one's address, and the words that run a command on it."""
    nodes = nodes or {"localhost": ("127.0.0.1", [])}
    first, (address, on_first) = next(iter(nodes.items()))
    lines = [f"NodeName={name} NodeAddr={each} CPUs=2" for name, (each, _) in nodes.items()]
    (folder := scratch / "slurm").mkdir()
    (folder / "slurm.conf").write_text(
        SLURM.format(folder=folder, controller=f"{first}({address})", nodes="\n".join(lines))
    )
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # which is idle unless used
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    # Either study outlasts the time between its start and the signal.
    os.environ.update(SLURM_CONF=str(folder / "slurm.conf"), PAUSE=str(2.5 * len(nodes)))
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    with ExitStack() as stack:
        stack.enter_context(running("munged", "--foreground", "--force", *munge))
        wait_until((folder / "munge.socket").exists)
        stack.enter_context(running(*on_first, "slurmctld", "-D"))
        for name, (_, on_node) in nodes.items():
            stack.enter_context(running(*on_node, "slurmd", "-D", "-N", name))
        wait_until(lambda: answers(*on_first, "sinfo", "-N").count("idle ") == len(nodes), 60)
        allocation = [f"--nodes={len(nodes)}", "--cpus-per-task=2", "--time=3"]
        script = ["--signal=B:USR1@45", str(DEPLOY / "study.sbatch"), "stock", *STUDY]
        subprocess.run([*on_first, "sbatch", *allocation, *script], check=True)
        wait_until(lambda: not answers(*on_first, "squeue", "--noheader"), 1200)
    print(Path("slurm-1.out").read_text(), file=sys.stderr)
    return Path("stock").resolve()


def as_jobs(scratch: Path) -> Path:
    os.environ["PAUSE"] = "0.5"
    shutil.copy(DEPLOY / "start-or-resume.sh", ".")
    head = ["ray", "start", "--block", "--head", "--node-ip-address=127.0.0.1", "--num-cpus=2"]
    server, study = ["--address", "http://127.0.0.1:8265"], scratch / "studies/stock"
    submit = ["ray", "job", "submit", *server, "--working-dir", ".", "--submission-id", "stock"]
    entry = ["--", "WORKERS=2", "sh", "start-or-resume.sh", "studies/stock", *STUDY]
    for is_first in (True, False):
        with running(*head, "--disable-usage-stats"):
            wait_until(lambda: "[]" in answers("ray", "job", "list", *server), 120)
            subprocess.run([*submit, *["--no-wait"] * is_first, *entry], check=True)
            if is_first:
                wait_until(lambda: (study / "study.json").exists(), 120)
                wait_until(lambda: read_study(study).result.replications > 20, 120)
                subprocess.run(["ray", "job", "stop", *server, "stock"], check=True)
        shutil.rmtree(scratch / "ray")  # with the job's copy of the model
    return study


def main() -> None:
    if os.environ.get("ISOLATED") != "1":
        # SLURM resolves no name unless there is an address besides 127.0.0.1.
        inside = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost"
        inside += ' && ISOLATED=1 exec "$@"'
        command = ["unshare", "--net", "--uts", "sh", "-c", inside, "sh", sys.executable]
        command += ["-m", "faults.recipes", *sys.argv[1:]]
        os.execvp("unshare", command)
    recipes: dict[str, Callable[[Path], Path]]
    recipes = {"slurm": on_slurm, "slurm-2": on_two_nodes, "job": as_jobs}
    rows, start = [], Path.cwd()
    for name in sys.argv[1:] or recipes:
        with tempfile.TemporaryDirectory(prefix="cglo", dir="/tmp") as folder:
            isolate(scratch := Path(folder))
            (scratch / "project").mkdir()
            os.chdir(scratch / "project")
            Path("model.py").write_text(MODEL)
            study = read_study(recipes[name](scratch))
            os.environ["PAUSE"] = "0"
            subprocess.run(["cglo", "run", *STUDY, "--workers", "0", "--out", "alone"], check=True)
            values = [s.replications(["point", "value"]) for s in (study, read_study("alone"))]
            events = [record["event"] for record, _ in read_journal(study.folder) if record]
            same = values[0].equals(values[1])
            hosts = len(study.replications(["host"])["host"].unique())
            rows.append([name, study.result.replications, events.count("resume"), same, hosts])
            os.chdir(start)
    header = ["Recipe", "Replications", "Resumes", "Same as in one process", "Hosts"]
    publish("recipes", markdown_table(header, rows))
    sys.exit(not all(row[2] and row[3] and row[4] == 1 + (row[0] == "slurm-2") for row in rows))


if __name__ == "__main__":
    main()
