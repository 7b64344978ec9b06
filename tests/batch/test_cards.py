import os
import sys

import pytest

from cafmmm.batch.cards import visible_cards, worker_environments

FRACTION = "XLA_PYTHON_CLIENT_MEM_FRACTION"


@pytest.fixture(autouse=True)
def two_cards(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-a1")
    for name in (FRACTION, "XLA_CLIENT_MEM_FRACTION"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("workers", "device", "expected"),
    [
        (1, "gpu", [("3,GPU-a1", 0.75)]),
        (2, "gpu", [("3", 0.75), ("GPU-a1", 0.75)]),
        (2, None, [("3", 0.75), ("GPU-a1", 0.75)]),
        (3, "gpu", [("3", 0.375), ("GPU-a1", 0.75), ("3", 0.375)]),
        (3, "gpu:1", [("3,GPU-a1", 0.25)] * 3),
    ],
)
def test_each_worker_gets_its_own_cards_or_a_share(workers, device, expected):
    found = worker_environments(workers, {device, "cpu"})
    assert [(own["CUDA_VISIBLE_DEVICES"], float(own[FRACTION])) for own in found] == expected


def test_the_users_fraction_is_shared_under_the_name_that_they_gave_it(monkeypatch):
    monkeypatch.setenv("XLA_CLIENT_MEM_FRACTION", "0.5")
    first = worker_environments(4, {"gpu"})[0]
    assert first == {"CUDA_VISIBLE_DEVICES": "3", "XLA_CLIENT_MEM_FRACTION": "0.25"}


def test_workers_on_the_cpu_leave_the_cards_alone():
    assert worker_environments(2, {"cpu"}) == [{"JAX_PLATFORMS": "cpu"}] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_cards_are_counted_by_the_driver_unless_some_are_named(folder, monkeypatch):
    monkeypatch.setenv("PATH", os.fspath(folder))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert visible_cards() == [] and worker_environments(2, {"gpu"}) == [{}, {}]
    (driver := folder / "nvidia-smi").write_text(
        "#!/bin/sh\necho 'GPU 0: A (UUID: GPU-a)'; echo 'GPU 1: B (UUID: GPU-b)'\n"
    )
    driver.chmod(0o700)
    assert visible_cards() == ["0", "1"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert visible_cards() == []


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_each_mig_slice_is_a_card_of_its_own(folder, monkeypatch):
    monkeypatch.setenv("PATH", os.fspath(folder))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    listed = [
        "GPU 0: NVIDIA A100 (UUID: GPU-a)",
        "  MIG 3g.40gb     Device  0: (UUID: MIG-a0)",
        "  MIG 3g.40gb     Device  1: (UUID: MIG-a1)",
        "GPU 1: NVIDIA A100 (UUID: GPU-b)",
    ]
    (driver := folder / "nvidia-smi").write_text(
        "#!/bin/sh\n" + "".join(f"echo '{line}'\n" for line in listed)
    )
    driver.chmod(0o700)
    assert worker_environments(3, {"gpu"}) == [
        {"CUDA_VISIBLE_DEVICES": name, FRACTION: "0.75"} for name in ("MIG-a0", "MIG-a1", "1")
    ]
