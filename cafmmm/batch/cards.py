"""Sharing this machine's NVIDIA cards among workers. JAX would take memory on all, so none here."""

import os
import re
import subprocess
from collections.abc import Collection

from cafmmm.errors import InputError

_VISIBLE = "CUDA_VISIBLE_DEVICES"
# JAX takes this share of a card when it starts, and refuses to have it under both names.
_FRACTION_NAMES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_DEFAULT_FRACTION = "0.75"


def visible_cards() -> list[str]:
    """The cards that this process may use, or their MIG slices, as CUDA_VISIBLE_DEVICES has it."""
    if _VISIBLE in os.environ:
        names = [name.strip() for name in os.environ[_VISIBLE].split(",")]
        return [name for name in names if name not in ("", "-1")]
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return []
    cards = re.split(r"^GPU ", listed.stdout, flags=re.MULTILINE)[1:]
    return [
        name
        for index, card in enumerate(cards)
        for name in re.findall(r"UUID: (MIG-[^)\s]+)", card) or [str(index)]
    ]


def worker_environments(workers: int, devices: Collection[str | None]) -> list[dict[str, str]]:
    """Variables that give each worker its own cards, or its share of one, for jobs on `devices`."""
    on_cards = {device for device in devices if not str(device).startswith("cpu")}
    if not on_cards:
        return [{"JAX_PLATFORMS": "cpu"}] * workers
    cards = visible_cards()
    if not cards:
        return [{}] * workers
    if any(":" in str(device) for device in on_cards):  # "gpu:1" must mean one card to all
        held = [cards] * workers
    else:
        held = [cards[worker % len(cards) :: workers] for worker in range(workers)]
    name = next((name for name in _FRACTION_NAMES if os.environ.get(name)), _FRACTION_NAMES[1])
    try:
        fraction = float(os.environ.get(name) or _DEFAULT_FRACTION)
    except ValueError:
        raise InputError(f"{name} must be a number such as 0.75.") from None
    return [{_VISIBLE: ",".join(own), name: f"{fraction / held.count(own):.4g}"} for own in held]
