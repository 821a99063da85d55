"""The main commands, as installed beside this Python. `make test-lowest` runs this."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pyais

MODEL = Path(__file__).parents[2] / "simulators/examples/inventory.py"
SPACE = ["--var", "reorder=0:100", "--var", "order=1:200"]


def cglo(*words, status=0):
    command = [Path(sys.executable).with_name("cglo"), *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, f"cglo {' '.join(words)}:\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr * bool(status)


with tempfile.TemporaryDirectory() as folder:
    assert "--budget" in cglo("run", "--help")
    assert "Missing argument" in cglo("status", status=2)

    Path(folder, "runs.csv").write_bytes(
        "reorder;order;value;Prüfer\n30;60,5;99;a".encode("cp1252")
    )
    study = [f"{MODEL}:simulate", *SPACE, "--initial", "runs.csv", "--seed", "1", "--workers", "2"]
    assert json.loads(cglo("run", *study, "--budget", "100", "--out", "s", "--json"))["interval"]
    resumed = json.loads(cglo("resume", "s", "--budget", "150", "--workers", "0", "--json"))
    assert resumed["replications"] == 150 and Path(folder, "s/report.html").exists()

    cglo("conflicts", "--scenarios", "1", "--workers", "0", "--out", "ships")
    assert json.loads(Path(folder, "ships/routes.geojson").read_text())["features"]

    # A tender's message holds its mother ship's number where others have their size.
    tender = {"type": 24, "mmsi": 982190001, "partno": 1, "mothership_mmsi": 219000001}
    assert pyais.decode(*pyais.encode_dict(tender)).asdict()["mothership_mmsi"] == 219000001
print("The commands work.")
