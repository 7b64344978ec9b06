"""The cluster recipes of docs/batches.md, run as they are written but on loopback and a CPU."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

psutil = pytest.importorskip("psutil")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="Linux recipes")]

ROOT = Path(__file__).parents[2]
CONFIG = 'simulate = "study1"\nscenario = 3\nn_curves = 20\nreplicates = 2\nfeatures = 1\n'
CONFIG += "n_basis = 4\neigen = 1\nchains = 2\ndraws = 20\n"

# Each job becomes a process without the caller's variables, as under `sbatch --export=NONE`.
# The first is told that its time is up while the batch is under way.
SBATCH = """#!/bin/bash
script=job$(ls job*.sh 2>/dev/null | wc -l).sh
cp "$1" $script
[ $script = job0.sh ] && sed -i 's/--lifetime 230m --lifetime-stagger 5m/--lifetime 2s/' $script
sed -i "s|^/|env >$script.env; exec /|" $script
env -i PATH="$PATH" PYTHONPATH="$PYTHONPATH" bash $script >$script.log 2>&1 &
echo "Submitted batch job $!"
"""
SCANCEL = '#!/bin/bash\nkill "$1" 2>/dev/null; true\n'


def recipe(word, replacements):
    blocks = re.findall(r"```text\n(.*?)```", (ROOT / "docs/batches.md").read_text("utf-8"), re.S)
    (text,) = (block for block in blocks if word in block)
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text


def run_watching_ports(command):
    """Run a recipe to its end, check its table, and return every address that it listened on."""
    Path("configs").mkdir()
    Path("configs/study1.toml").write_text(CONFIG)
    path = os.pathsep.join([os.getcwd(), str(Path(sys.executable).parent), os.environ["PATH"]])  # noqa: PTH109
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}
    process = subprocess.Popen(command, env=environment, start_new_session=True)
    listening, deadline = set(), time.monotonic() + 400
    try:
        while process.poll() is None and time.monotonic() < deadline:
            for pid in psutil.pids():
                with suppress(psutil.Error, OSError):
                    if os.getsid(pid) == process.pid:
                        ports = psutil.Process(pid).net_connections()
                        listening |= {port.laddr for port in ports if port.status == "LISTEN"}
            time.sleep(0.5)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == 0
    assert pd.read_csv("runs/study1/results.csv")["fit"].notna().tolist() == [True, True]
    return listening


def test_workers_started_by_hand_listen_on_loopback_alone():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    text = recipe("dask scheduler", {"8786": str(port), "--device gpu": "--device cpu"})
    Path("cafmmm").write_text(f'#!/bin/sh\nexec "{sys.executable}" -P -m cafmmm "$@"\n')
    Path("cafmmm").chmod(0o700)
    listening = run_watching_ports(["bash", "-c", text])
    assert {address.ip for address in listening} == {"127.0.0.1"} and len(listening) >= 8


def test_a_script_starts_its_own_workers():
    Path("script.py").write_text(recipe("workers=2", {}))
    listening = run_watching_ports([sys.executable, "script.py"])
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_a_slurm_batch_outlasts_the_lifetime_of_its_worker(monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.setenv("CAFMMM_MAX_CURVES", "2e6")
    for name, script in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        Path(name).write_text(script)
        Path(name).chmod(0o700)
    text = recipe("SLURMCluster", {'"ib0"': '"lo"', "maximum_jobs=20": "maximum_jobs=1"})
    exec(text, {"__name__": "__mp_main__"})  # as a process that the script spawns would
    assert not Path("job0.sh").exists()
    listening = run_watching_ports([sys.executable, "-c", text])
    assert "CAFMMM_MAX_CURVES=2e6" in Path("job0.sh.env").read_text().splitlines()
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert "worker-lifetime-reached" in Path("job0.sh.log").read_text()
    assert "#SBATCH -t 04:00:00" in Path("job1.sh").read_text()
