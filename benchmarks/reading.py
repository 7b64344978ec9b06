"""How the time and memory of `read_curves` grow with the file, and how fast a limit refuses one.

Run `python benchmarks/reading.py`. Time is processor time, the best of three; memory is the peak
that `tracemalloc` sees.
"""

import tempfile
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np

from cafmmm import Curves, InputError, read_curves
from cafmmm.data.tables import write_table

POINTS = 100
SIZES = (300, 3000)


def write_study(path: Path, n_curves: int, layout: str) -> None:
    rng = np.random.default_rng(0)
    covariates = {"age": rng.integers(2, 13, n_curves), "sex": rng.choice(["f", "m"], n_curves)}
    y = rng.normal(size=(n_curves, POINTS)).round(6)
    curves = Curves.from_arrays(y, np.arange(POINTS) / 2, covariates)
    table = curves.to_frame()
    if layout == "wide":
        table = curves.covariates.join(table.pivot(index="id", columns="t", values="y"))
    write_table(table, path)


def cost(path: Path) -> tuple[float, float]:
    """Seconds and megabytes to read `path`."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read_curves(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read_curves(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def seconds_to_refuse(path: Path) -> float:
    start = time.process_time()
    with suppress(InputError):
        read_curves(path)
        raise RuntimeError(f"{path.name} was read, though it is past the limits.")
    return time.process_time() - start


def main(path: Path) -> None:
    for layout in ("wide", "long"):
        costs = []
        for size in SIZES:
            write_study(path, size, layout)
            costs.append(cost(path))
            print("{}, {} curves: {:.2f} s, {:.0f} MB".format(layout, size, *costs[-1]))
        print("{}, ratios: time {:.1f}, memory {:.1f}".format(layout, *np.divide(*costs[::-1])))

    with path.open("w") as file:
        file.write(",".join(["id", *map(str, range(POINTS))]) + "\n")
        file.writelines(f"{i}{',0' * POINTS}\n" for i in range(600_000))
    print(f"60 million points refused in {seconds_to_refuse(path):.2f} s")
    with path.open("wb") as file:
        file.truncate(2_000_000_000)
    print(f"2 GB refused in {seconds_to_refuse(path):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "curves.csv")
