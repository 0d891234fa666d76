"""From a local minimum to a crash: a witness that passes its replay, and if possible its proof."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cases.model import Case
from cases.polynomials import Array
from cases.rounding import decimal_value, round_down, round_up
from cases.scaled import ScaledCase
from cases.sets import BasicSet
from crash_ocp.minimiser import Minimiser
from crash_ocp.proof import prove
from crash_ocp.replay import Replay, replay
from crash_ocp.seeds import Path
from crash_ocp.shooting import Aim
from crash_ocp.witness import Undecided, Witness, WitnessError

_ATTEMPTS = 7


@dataclass(frozen=True)
class Crash:
    cost: float  # the witness's peak cost, rounded up
    witness: Witness
    doubt: str | None  # why it is only replayed; None if it is proven
    replay: Replay
    free: bool  # whether it uses the cheapest input throughout


def polish(minimiser: Minimiser, path: Path, intervals: int, aim: Aim) -> Crash | None:
    """Aim further inside the sets after each failure."""
    coarse, case, free = minimiser.scaled, minimiser.scaled.case, aim.fixed_input is not None
    level = coarse.level if free else max(abs(path.cost), 1e-6 * float(case.max_cost))
    scaled = ScaledCase(case, Fraction(f"{min(level, coarse.level):.3g}"))
    if len(minimiser.faces) < len(scaled.cost_constraints) and not free:
        path = minimiser.coarse(path, minimiser.substeps(path), aim) or path
    aim, substeps = replace(aim, ends=3e-8, path=1e-7), minimiser.substeps(path, intervals, 0.04)
    unproven: Crash | None = None
    for _ in range(_ATTEMPTS):
        if (found := minimiser.solve(scaled, path, intervals, substeps, aim)) is None:
            break
        path, witness = found, _witness(case, found)
        run = replay(scaled, witness)
        if aim.confined and run.path_excess > 0:
            aim = replace(aim, path=min(max(2 * aim.path, aim.path + 1.3 * run.path_excess), 0.05))
        elif run.end_excess > 0:
            aim, substeps = replace(aim, ends=min(4 * aim.ends, 1e-3)), min(2 * substeps, 128)
        elif not aim.confined:
            return Crash(round_up(witness.peak_cost(case)), witness, "it leaves the state set", run, False)
        else:
            crash = _checked(case, witness, run, free)
            if crash and (crash.doubt is None or unproven):
                return unproven if crash.doubt else crash
            aim, unproven = replace(aim, ends=10 * aim.ends, path=2 * aim.path), unproven or crash
    return unproven


def immediate_crash(scaled: ScaledCase, cheapest: Array) -> Crash | None:
    """A crash at time zero, if an initial set meets an unsafe set."""
    case = scaled.case
    for start, exact in zip(scaled.starts, case.starts):
        points = start.sample(50, np.random.default_rng(0))
        for target in scaled.targets:
            point = points[np.argmin(target.violation(points))]
            if target.violation(point) <= 1e-12:
                x0 = _snapped(exact, scaled.plain_states(point))
                witness = Witness(x0, [0.0, 0.0], [_snapped(case.input_set, cheapest)])
                if crash := _checked(case, witness, replay(scaled, witness), free=True):
                    return crash
    return None


def _snapped(member: BasicSet, point: Array) -> list[float]:
    """With the coordinates that the set pins free of the optimiser's rounding."""
    return [float(member.pinned.get(index, value)) for index, value in zip(member.variables, point)]


def _witness(case: Case, path: Path) -> Witness:
    end, count = round_down(case.horizon * decimal_value(path.duration), 14), len(path.inputs)
    times = [float(f"{end * k / count:.14g}") for k in range(count)] + [end]
    inputs = [_snapped(case.input_set, row) for row in path.inputs]
    return Witness(_snapped(case.starts[path.start], path.states[0]), times, inputs)


def _checked(case: Case, witness: Witness, run: Replay, free: bool) -> Crash | None:
    doubt = None
    try:
        prove(case, witness)
    except Undecided as reason:
        doubt = str(reason)
    except WitnessError:
        return None
    if doubt and max(run.path_excess, run.end_excess) > 0:
        return None
    return Crash(round_up(witness.peak_cost(case)), witness, doubt, run, free)
