"""The time to the first answer with an empty cache: of a call from Python, and of `pqflex region`.

    python -m benchmarks.first_answer [ROW ...]

Each run has a new cache. All rows take about five minutes on two cores.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from benchmarks.grids import paper_case, simbench_case, synthetic_case
from benchmarks.timing import figure, print_table
from pqflex import Case
from pqflex.compiled.helpers import MOST_PROCESSES

ROWS: dict[str, tuple[Callable[[], Case], str]] = {
    "ieee33-fme": (lambda: paper_case("ieee33"), "fme"),
    "ieee33-ac": (lambda: paper_case("ieee33"), "ac"),
    "mv-rural-fme": (lambda: simbench_case("1-MV-rural--2-sw"), "fme"),
    "2000-buses-fme": (lambda: synthetic_case(2000), "fme"),
}
PQFLEX = [sys.executable, "-m", "pqflex"]
FROM_PYTHON = "import sys, pqflex; pqflex.compute_region(pqflex.load_case(sys.argv[1]), method=sys.argv[2])"


def seconds(command: list[str], cache: Path) -> float:
    started = time.perf_counter()
    settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(command, env=settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def wait_for_helpers(cache: Path) -> None:
    time.sleep(3)  # The last one has yet to take its seat.
    for seat in range(MOST_PROCESSES):
        with FileLock(cache / f"helper-{seat}.lock"):
            pass


def row(name: str) -> list[str]:
    make_case, method = ROWS[name]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        file = folder / "case.json"
        file.write_text(make_case().model_dump_json())
        call = seconds([sys.executable, "-c", FROM_PYTHON, str(file), method], folder / "call")
        wait_for_helpers(folder / "call")
        command = [*PQFLEX, "region", str(file), "--method", method]
        first = seconds(command, folder / "first")
        wait_for_helpers(folder / "first")
        later = seconds(command, folder / "first")
    return [name, figure(call), figure(first), figure(later)]


def main() -> None:
    header = ["case", "from Python (s)", "pqflex region (s)", "once compiled (s)"]
    print_table(header, (row(name) for name in sys.argv[1:] or ROWS))
    if not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as cache:
            print(f"\npqflex compile: {figure(seconds([*PQFLEX, 'compile'], Path(cache)))} s")


if __name__ == "__main__":
    main()
