"""A study sent with `ray job submit` to a head and a worker on two test hosts.

    sudo python -m faults.two_hosts

Needs Linux, root and ray[default]. The hosts are network namespaces joined by one cable, with no
route out, and Ray's usage reports and metadata look-ups are turned off. Ray's own commands warn
that they find no outward route. The worker has a mount namespace of its own, in which the
project's folder and all of the head's files are hidden.

The study is run twice: as a job, whose folder Ray ships, and by `cglo run --address` on the
head, where cglo-dist ships the code and the data file itself.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cglo_dist.storage.reader import read_study
from figures import markdown_table, publish

HEAD, WORKER = "10.213.0.1", "10.213.0.2"
TOKEN = secrets.token_hex(32)
MODEL = """
import os, socket
import prices

def simulate(x, rng):
    with open("demand.txt") as file:
        demand = float(file.read())
    cost = (x["stock"] - demand) ** 2 + prices.FIXED + rng.normal()
    return {"cost": cost, "host": socket.gethostname(), "sees_project": os.path.exists(PROJECT)}

simulate.files = ["demand.txt"]
"""
RUN = ["cglo", "run", "model.py:simulate", "--var", "stock=0:10", "--budget", "400", "--seed", "1"]
RUN += ["--width", "4"]


@contextmanager
def cabled_hosts() -> Iterator[dict[str, str]]:
    """The namespace of each address."""
    names = {HEAD: f"cglo-head-{os.getpid()}", WORKER: f"cglo-worker-{os.getpid()}"}

    def ip(*words: str) -> None:
        subprocess.run(["ip", *words], check=True)

    with ExitStack() as stack:
        for name in names.values():
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
        ends = [("eth0", "netns", name) for name in names.values()]
        ip("link", "add", *ends[0], "type", "veth", "peer", "name", *ends[1])
        for address, name in names.items():
            ip("-n", name, "address", "add", f"{address}/30", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
            ip("-n", name, "link", "set", "lo", "up")
        yield names


def environment(scratch: Path) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "HOME": str(scratch / "home"),
        "RAY_TMPDIR": str(scratch),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": TOKEN,
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",  # Ray posts once even when told not to
    }


@contextmanager
def ray_node(namespace: str, scratch: Path, hostname: str, *options: str) -> Iterator[None]:
    """`ray start`, ended by a signal to that process alone."""
    hide = f"mount -t tmpfs none {scratch} && " if hostname == "worker" else ""
    # With this file in the home directory, Ray asks no cloud for its metadata.
    home = "mkdir -p ~ && echo {} > ~/ray_bootstrap_config.yaml"
    script = f'hostname {hostname} && {hide}{home} && exec ray start --block "$@"'
    command = ["ip", "netns", "exec", namespace, "unshare", "--mount", "--uts", "sh", "-c", script]
    options = (*options, "--disable-usage-stats", "--object-store-memory=200000000")
    process = subprocess.Popen(
        [*command, "sh", *options], env=environment(scratch), cwd="/", stdout=subprocess.DEVNULL
    )
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def main() -> None:
    with ExitStack() as stack:
        scratch = Path(tempfile.mkdtemp(prefix="cglo", dir="/tmp"))
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        (project := scratch / "project").mkdir()
        (project / "model.py").write_text(f"PROJECT = {str(project)!r}\n{MODEL}")
        (project / "prices.py").write_text("FIXED = 5.0\n")
        (project / "demand.txt").write_text("7.0\n")
        hosts = stack.enter_context(cabled_hosts())

        def on_head(*command: str) -> None:
            full, variables = ["ip", "netns", "exec", hosts[HEAD], *command], environment(scratch)
            subprocess.run(full, cwd=project, env=variables, check=True)

        head = ("--head", f"--node-ip-address={HEAD}", "--num-cpus=0", "--dashboard-host=127.0.0.1")
        stack.enter_context(ray_node(hosts[HEAD], scratch, "head", *head))
        while not (scratch / "ray/ray_current_cluster").exists():
            time.sleep(0.5)
        worker = (f"--address={HEAD}:6379", f"--node-ip-address={WORKER}", "--num-cpus=2")
        stack.enter_context(ray_node(hosts[WORKER], scratch, "worker", *worker))

        submit = (
            "ray",
            "job",
            "submit",
            "--address",
            "http://127.0.0.1:8265",
            "--working-dir",
            ".",
        )
        on_head(*submit, "--", *RUN, "--out", "studies/stock")
        on_head(*RUN, "--address", f"{HEAD}:6379", "--out", "direct")
        on_head(*RUN, "--workers", "0", "--out", "alone")

        alone = read_study(project / "alone").replications(["point", "value"])
        folders = {"`ray job submit`": "home/studies/stock", "`--address`": "project/direct"}
        rows = []
        for way, folder in folders.items():
            table = read_study(scratch / folder).replications()
            rows.append(
                (
                    way,
                    folder.replace("home", "~"),
                    table.num_rows,
                    ", ".join(table["host"].unique().to_pylist()),
                    any(table["sees_project"].to_pylist()),
                    table.select(["point", "value"]).equals(alone),
                )
            )
    header = ("Sent by", "Folder on the head", "Replications", "Ran on", "Saw the project")
    publish("two_hosts", markdown_table((*header, "Same as in one process"), rows))


if __name__ == "__main__":
    main()
