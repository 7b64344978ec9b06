import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import cafmmm
from cafmmm.data.tables import write_table


def test_the_demo_recovers_its_simulated_truth(command):
    done = command("demo", "--draws", 100, "--no-progress")
    assert done.status == 0, done.err
    assert "SIMULATED" in done.out and "Verdict:" in done.out
    assert "Simulated EEG study" in Path("cafmmm-demo/report.html").read_text(encoding="utf-8")
    assert matplotlib.image.imread("cafmmm-demo/figure.png").std() > 0
    estimate = pd.read_csv("cafmmm-demo/memberships.csv")["membership_1"]
    truth = cafmmm.simulate.eeg_study().memberships[:, 0]
    assert abs(np.corrcoef(estimate, truth)[0, 1]) > 0.98


@pytest.mark.slow
def test_the_demo_converges(command):
    assert "Verdict: converged" in command("demo", "--no-progress").out


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_command_resumes_to_the_same_draws(sent, status):
    write_table(cafmmm.simulate.eeg_study().curves.to_frame(), "eeg.csv")
    arguments = "fit eeg.csv --n-basis 6 --eigen 2 --chains 2 --draws 600 --no-progress"
    line = [sys.executable, "-m", "cafmmm", *arguments.split()]
    # A test runner in the background ignores SIGINT, and its children would inherit that.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(line, preexec_fn=listen) as process:
        while process.poll() is None and not Path("run/fit.checkpoint").exists():
            time.sleep(0.01)
        process.send_signal(getattr(signal, sent))
    assert process.returncode == status
    subprocess.run(line, check=True)
    subprocess.run([*line, "--out", "whole"], check=True)
    resumed, whole = (cafmmm.load(f"{name}/fit.nc").memberships() for name in ("run", "whole"))
    np.testing.assert_array_equal(resumed, whole)
