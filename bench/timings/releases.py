"""The time to a gap, beside another checkout: python -m bench.timings.releases FOLDER"""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from bench.timings.measuring import publish

LIMIT = 600
GAPS = {
    5e-4: "flow-halfcircle flow-disc flow-moon",
    3e-3: "flow-top flow-bottom",
    5e-3: "flow-data",
    1e-2: "integrator oscillator sir jet-engine planar-push fading-gain cubic-input spring-data chain-2 "
    "steered-car lorenz",
    0.05: "twist",
    0.2: "coupled-vanderpol",
    0.3: "laub-loomis",
}


def seconds_to(folder: Path, case: str, gap: float) -> tuple[float, str]:
    """As `solve` reports them, which leaves out starting Python. A miss is charged the limit."""
    command = [sys.executable, "-m", "bench", "solve", case, "--gap", str(gap), "--time-limit", str(LIMIT), "--json"]
    result = json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=False).stdout)
    reached = result["relative_gap"] or math.inf
    return (result["seconds"]["total"], "") if reached <= gap else (float(LIMIT), f" (reached {reached:.2g})")


def rows(other: Path) -> Iterator[list[object]]:
    ratios = []
    for gap, cases in GAPS.items():
        for case in cases.split():
            (theirs, their_miss), (ours, our_miss) = (
                seconds_to(folder, case, gap) for folder in (other, Path(__file__).parents[2])
            )
            ratios.append(ours / theirs)
            yield [case, f"{gap:g}", f"{theirs:.3g}{their_miss}", f"{ours:.3g}{our_miss}", ratios[-1]]
    yield ["geometric mean", "", "", "", geometric_mean(ratios)]


if __name__ == "__main__":
    note = f"Seconds. A gap that is missed counts as the limit of {LIMIT} s."
    publish(
        "Beside release 0.1.0",
        "releases FOLDER",
        ["case", "gap", "0.1.0", "this", "ratio"],
        rows(Path(sys.argv[1])),
        note,
    )
