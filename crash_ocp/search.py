"""Find the cheapest crash: many starts on a coarse mesh, then the best on a fine one, replayed and proven."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cases.input_geometry import cheapest_input
from cases.model import Case
from cases.polynomials import Array, evaluate
from cases.rounding import decimal_value, round_down, round_up
from cases.scaled import ScaledCase
from cases.sets import BasicSet
from crash_ocp import seeds
from crash_ocp.optimisers import OPTIMISERS
from crash_ocp.proof import prove
from crash_ocp.replay import Replay, replay
from crash_ocp.seeds import Path
from crash_ocp.shooting import Aim, Mesh, Shooting
from crash_ocp.witness import Undecided, Witness, WitnessError

_COARSE_INTERVALS = 30
_FACES_FOR_EACH_INPUT = 5


@dataclass(frozen=True)
class Crash:
    cost: float  # the witness's peak cost, rounded up
    witness: Witness
    doubt: str | None  # why it is only replayed; None if it is proven
    replay: Replay
    free: bool  # whether no input could cost less


def _snapped(member: BasicSet, point: Array) -> list[float]:
    """With the coordinates that the set pins free of the optimiser's rounding."""
    return [float(member.pinned.get(index, value)) for index, value in zip(member.variables, point)]


class CrashSearch:
    """Keeps its local minima, so that the search can be widened or refined later."""

    def __init__(self, case: Case, optimiser: str = "ipopt", seed: int = 0, deadline: float = math.inf) -> None:
        self.case, self.optimiser, self.deadline = case, OPTIMISERS[optimiser], deadline
        self.random = np.random.default_rng(seed)
        self.cheapest = cheapest_input(case)
        self.scaled = ScaledCase(case, case.max_cost)
        self.minima: list[Path] = []
        self.best: Crash | None = None
        self._programs: dict[tuple[object, ...], Shooting] = {}
        # With many faces, begin with those nearest to the cheapest input, and add any that get violated.
        centre = np.r_[self.scaled.scaled_inputs(self.cheapest.inputs), self.cheapest.cost / self.scaled.level]
        nearest = np.argsort(evaluate(self.scaled.cost_constraints, centre))
        self.usual_faces = _FACES_FOR_EACH_INPUT * len(case.inputs)
        self.faces = tuple(sorted(nearest[: self.usual_faces].tolist()))

    @property
    def many_faces(self) -> bool:
        """Then each interval is dear, but the input is smooth and needs fewer."""
        return len(self.faces) > 16

    @property
    def in_time(self) -> bool:
        return time.monotonic() < self.deadline

    def explore(self, effort: float = 1, waypoints: Sequence[tuple[float, Array]] = ()) -> None:
        """Add local minima from about 10 * `effort` guesses for each pair of sets, and from a (time, state) route."""
        starts = math.ceil(effort * (6 if self.many_faces else 10))
        scaled, lines = self.scaled, max(1, starts // 3)
        cheapest = scaled.scaled_inputs(self.cheapest.inputs)
        guesses = []
        for start in range(len(scaled.starts) if scaled.targets else 0):
            guesses += seeds.simulated(scaled, start, cheapest, starts - lines, self.random)
            for target in range(len(scaled.targets)):
                durations = [1.0, *self.random.uniform(0.1, 1, lines - 1)]
                guesses += seeds.straight(scaled, start, target, durations, self.random)
                if len(waypoints) > 1:
                    times, states = np.array([t for t, _ in waypoints]), np.array([x for _, x in waypoints])
                    even = np.linspace(0, times[-1], _COARSE_INTERVALS + 1)
                    route = np.stack([np.interp(even, times, column) for column in states.T], axis=1)
                    guesses.append(replace(guesses[-1], duration=times[-1] / float(self.case.horizon), states=route))
        substeps = max((self._substeps(guess, _COARSE_INTERVALS, 0.7) for guess in guesses), default=1)
        for guess in guesses:
            rounds = 1 if self.minima else 12  # the first minimum's faces serve to rank the others
            if self.in_time and (found := self._solve(scaled, guess, _COARSE_INTERVALS, substeps, Aim(), rounds)):
                self.minima.append(found)
        self.minima.sort(key=lambda path: path.cost)

    def refine(self, intervals: int | None = None) -> Crash | None:
        """The best crash so far, after polishing the leading local minima on this mesh."""
        intervals = intervals or (80 if self.many_faces else 200)
        self._accept(self._at_once())
        tried: list[Path] = []
        for path in self.minima:
            if (self.best and (self.best.free or path.cost > self.best.cost + 0.02 * self._excess(path))) or len(
                tried
            ) > 3:
                break
            if self.in_time and not any(self._alike(path, other) for other in tried):
                tried.append(path)
                if path.cost - self.cheapest.cost < 1e-3 * self.scaled.level:
                    self._accept(self._polish(path, intervals // 4 + 1, Aim(fixed_input=self.cheapest.inputs)))
                if not (self.best and self.best.free):
                    self._accept(self._polish(path, intervals, Aim()))
        return self.best

    def escape(self) -> float | None:
        """The cost of a clearly cheaper crash that leaves the state set, if one is found. It is only replayed."""
        if self.best and self.best.free:
            return None
        scaled, ceiling = self.scaled, self.best.cost if self.best else float(self.case.max_cost)
        guesses = self.minima[:1]
        for target in range(len(scaled.targets)):
            guesses += seeds.straight(scaled, 0, target, [1.0] if self.many_faces else [1.0, 0.5], self.random)
        substeps = max((self._substeps(guess, _COARSE_INTERVALS, 0.7) for guess in guesses), default=1)
        aim = Aim(confined=False)
        found = [self._solve(scaled, guess, _COARSE_INTERVALS, substeps, aim, 1) for guess in guesses if self.in_time]
        leaving = [
            p for p in found if p and scaled.path.violation((p.states - scaled.centre) / scaled.radius).max() > 1e-4
        ]
        path = min(leaving, key=lambda path: path.cost, default=None)
        crash = self._polish(path, 60, aim) if path and path.cost < ceiling else None
        cheaper = crash and crash.cost < ceiling - 1e-3 * abs(ceiling) and crash.replay.path_excess > 0
        return crash.cost if crash and cheaper else None

    def _excess(self, path: Path) -> float:
        return max(path.cost - self.cheapest.cost, 1e-6 * self.scaled.level)

    def _alike(self, path: Path, other: Path) -> bool:
        """Whether the two would polish to the same crash."""
        if (path.start, path.target) != (other.start, other.target):
            return False
        apart = np.abs((path.states - other.states) / self.scaled.radius).max()
        return abs(path.cost - other.cost) < (2e-2 if apart < 0.1 else 4e-3) * self._excess(path)

    def _accept(self, crash: Crash | None) -> None:
        if crash is None or crash.witness.peak_cost(self.case) > self.case.max_cost:
            return
        # A proof is worth a slightly higher cost.
        self.best = min(self.best or crash, crash, key=lambda c: c.cost + (1e-4 * abs(c.cost) if c.doubt else 0))

    def _substeps(self, path: Path, intervals: int, step: float) -> int:
        """Enough RK4 steps in each interval that none is longer than `step` over the local rate."""
        scaled = self.scaled
        states, inputs = path.on_mesh(_COARSE_INTERVALS)
        times = np.linspace(0, path.duration, _COARSE_INTERVALS)
        rates = scaled.field.stiffness(
            times, (states[:-1] - scaled.centre) / scaled.radius, scaled.scaled_inputs(inputs)
        )
        return int(np.clip(np.ceil(rates.max() * path.duration / (intervals * step)), 1, 48))

    def _solve(
        self, scaled: ScaledCase, guess: Path, intervals: int, substeps: int, aim: Aim, rounds: int = 12
    ) -> Path | None:
        """With many faces only some are imposed; each further round exchanges slack ones for violated ones."""
        for done in range(1, rounds + 1):
            mesh = Mesh(intervals, substeps, self.faces, 1e-10 if aim.ends else 1e-6)
            key = (scaled.level, guess.start, guess.target, mesh)
            if key not in self._programs:
                self._programs = dict(list(self._programs.items())[-3:])
                self._programs[key] = Shooting(scaled, guess.start, guess.target, mesh, self.optimiser)
            found = self._programs[key].solve(guess, aim)
            if found is None or done == rounds or aim.fixed_input is not None or not self.in_time:
                break
            points = np.c_[scaled.scaled_inputs(found.inputs), np.full(intervals, found.cost / scaled.level)]
            slack = evaluate(scaled.cost_constraints, points)
            worst = np.argsort(slack, axis=1)[:, :2]
            violated = set(worst[np.take_along_axis(slack, worst, axis=1) < -10 * mesh.tolerance].tolist()) - set(
                self.faces
            )
            closest = slack.min(axis=0)
            if not violated:  # a finer mesh is likely to touch the faces that this one nearly does
                self.faces = tuple(sorted({*self.faces, *np.flatnonzero(closest < 1e-2).tolist()}))
                break
            kept = sorted(self.faces, key=closest.__getitem__)
            # Dropping stops after a few rounds, so that the exchange cannot cycle.
            kept = (
                kept[: max(self.usual_faces, int((closest[kept] < 1e-3).sum()))] if done <= 6 and not aim.ends else kept
            )
            self.faces, guess = tuple(sorted({*kept, *violated})), found
        return found

    def _at_once(self) -> Crash | None:
        """A crash at time zero, if an initial set meets an unsafe set."""
        scaled = self.scaled
        for start, exact in zip(scaled.starts, self.case.starts):
            for target in scaled.targets:
                points = start.sample(50, np.random.default_rng(0))
                point = points[np.argmin(target.violation(points))]
                if target.violation(point) <= 1e-12:
                    x0 = _snapped(exact, scaled.centre + scaled.radius * point)
                    witness = Witness(x0, [0.0, 0.0], [_snapped(self.case.input_set, self.cheapest.inputs)])
                    if crash := self._checked(witness, replay(scaled, witness), free=True):
                        return crash
        return None

    def _polish(self, path: Path, intervals: int, aim: Aim) -> Crash | None:
        """Aim further inside the sets until the witness passes its replay, and if possible its proof."""
        level = max(abs(path.cost), 1e-6 * float(self.case.max_cost)) if aim.fixed_input is None else self.scaled.level
        scaled = ScaledCase(self.case, Fraction(f"{min(level, self.scaled.level):.3g}"))
        if len(self.faces) < len(scaled.cost_constraints) and aim.fixed_input is None:
            coarse = self._substeps(path, _COARSE_INTERVALS, 0.7)
            path = self._solve(self.scaled, path, _COARSE_INTERVALS, coarse, aim) or path
        aim, substeps, fallback = (replace(aim, ends=3e-8, path=1e-7), self._substeps(path, intervals, 0.04), None)
        for _ in range(7):
            found = self._solve(scaled, path, intervals, substeps, aim) if self.in_time else None
            if found is None:
                break
            path = found
            end = round_down(self.case.horizon * decimal_value(path.duration), 14)
            times = [float(f"{end * k / intervals:.14g}") for k in range(intervals)] + [end]
            inputs = [_snapped(self.case.input_set, row) for row in path.inputs]
            witness = Witness(_snapped(self.case.starts[path.start], path.states[0]), times, inputs)
            run = replay(scaled, witness)
            if aim.confined and run.path_excess > 0:
                aim = replace(aim, path=min(max(2 * aim.path, aim.path + 1.3 * run.path_excess), 0.05))
            elif run.end_excess > 0:
                aim, substeps = replace(aim, ends=min(4 * aim.ends, 1e-3)), min(2 * substeps, 128)
            elif not aim.confined:
                return Crash(round_up(witness.peak_cost(self.case)), witness, "it leaves the state set", run, False)
            else:
                crash = self._checked(witness, run, free=aim.fixed_input is not None)
                if crash and (crash.doubt is None or fallback):
                    return fallback if crash.doubt else crash
                aim, fallback = replace(aim, ends=10 * aim.ends, path=2 * aim.path), fallback or crash
        return fallback

    def _checked(self, witness: Witness, run: Replay, free: bool) -> Crash | None:
        doubt = None
        try:
            prove(self.case, witness)
        except Undecided as reason:
            doubt = str(reason)
        except WitnessError:
            return None
        if doubt and max(run.path_excess, run.end_excess) > 0:
            return None
        return Crash(round_up(witness.peak_cost(self.case)), witness, doubt, run, free)
