"""Find the cheapest crash: many starts on a coarse mesh, then the best on a fine one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cases.input_geometry import cheapest_input
from cases.model import Case
from cases.polynomials import Array
from cases.scaled import ScaledCase
from crash_ocp import seeds
from crash_ocp.minimiser import COARSE_INTERVALS, ROUNDS, Minimiser
from crash_ocp.optimisers import OPTIMISERS
from crash_ocp.polish import Crash, immediate_crash, polish
from crash_ocp.seeds import Path
from crash_ocp.shooting import Aim

_MOST_POLISHED = 4


class CrashSearch:
    """Keeps its local minima, so that the search can be widened or refined later."""

    def __init__(self, case: Case, optimiser: str = "ipopt", seed: int = 0, deadline: float = math.inf) -> None:
        self.case, self.random = case, np.random.default_rng(seed)
        self.cheapest = cheapest_input(case)
        self.scaled = ScaledCase(case, case.max_cost)
        self.minimiser = Minimiser(self.scaled, self.cheapest, OPTIMISERS[optimiser], deadline)
        self.minima: list[Path] = []
        self.best: Crash | None = None

    @property
    def free(self) -> bool:
        return self.best is not None and self.best.free

    def explore(self, effort: float = 1, waypoints: Sequence[tuple[float, Array]] = ()) -> None:
        """Add local minima from about 10 * `effort` guesses for each pair of sets, and from a (time, state) route."""
        starts = math.ceil(effort * (6 if self.minimiser.many_faces else 10))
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
                    even = np.linspace(0, times[-1], COARSE_INTERVALS + 1)
                    route = np.stack([np.interp(even, times, column) for column in states.T], axis=1)
                    guesses.append(replace(guesses[-1], duration=times[-1] / float(self.case.horizon), states=route))
        substeps = max(map(self.minimiser.substeps, guesses), default=1)
        for guess in guesses:
            rounds = 1 if self.minima else ROUNDS  # the first minimum's faces serve to rank the others
            if found := self.minimiser.coarse(guess, substeps, Aim(), rounds):
                self.minima.append(found)
        self.minima.sort(key=lambda path: path.cost)

    def refine(self, intervals: int | None = None) -> Crash | None:
        """The best crash so far, after polishing the leading local minima on this mesh."""
        minimiser, cheapest = self.minimiser, self.cheapest
        intervals = intervals or (80 if minimiser.many_faces else 200)
        self._accept(immediate_crash(self.scaled, cheapest.inputs))
        tried: list[Path] = []
        for path in self.minima:
            hopeless = self.best is not None and path.cost > self.best.cost + 0.02 * self._excess(path)
            if self.free or hopeless or len(tried) == _MOST_POLISHED or not minimiser.in_time:
                break
            if not any(self._alike(path, other) for other in tried):
                tried.append(path)
                if path.cost - cheapest.cost < 1e-3 * self.scaled.level:
                    self._accept(polish(minimiser, path, intervals // 4 + 1, Aim(fixed_input=cheapest.inputs)))
                if not self.free:
                    self._accept(polish(minimiser, path, intervals, Aim()))
        return self.best

    def escape(self) -> float | None:
        """The cost of a clearly cheaper crash that leaves the state set, if one is found. It is only replayed."""
        if self.free:
            return None
        scaled, minimiser, aim = self.scaled, self.minimiser, Aim(confined=False)
        ceiling = self.best.cost if self.best else float(self.case.max_cost)
        guesses = self.minima[:1]
        for target in range(len(scaled.targets)):
            guesses += seeds.straight(scaled, 0, target, [1.0] if minimiser.many_faces else [1.0, 0.5], self.random)
        substeps = max(map(minimiser.substeps, guesses), default=1)
        found = [minimiser.coarse(guess, substeps, aim, rounds=1) for guess in guesses]
        leaving = [p for p in found if p and scaled.path.violation(scaled.scaled_states(p.states)).max() > 1e-4]
        path = min(leaving, key=lambda path: path.cost, default=None)
        crash = polish(minimiser, path, 60, aim) if path and path.cost < ceiling else None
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
