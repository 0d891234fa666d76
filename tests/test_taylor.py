import pytest
from flint import arb, fmpq

from cases.polynomials import ring_of
from crash_ocp.taylor import VectorField, precision, take_step

T, X, Y = ring_of(3).gens()


@pytest.mark.parametrize(
    ("rates", "solution"),
    [
        ([Y, -X], lambda x, y, t: [x * t.cos() + y * t.sin(), y * t.cos() - x * t.sin()]),
        ([X**2, T * Y], lambda x, y, t: [x / (1 - x * t), y * (t * t / 2).exp()]),
        ([Y - 5 * X, 0 * Y], lambda x, y, t: [y / 5 + (x - y / 5) * (-5 * t).exp(), y]),
    ],
)
def test_steps_enclose_closed_form_solutions_from_every_corner(rates, solution):
    with precision(15):
        radius, time = fmpq(1, 2**20), fmpq(0)
        state = [arb(fmpq(1, 2), radius), arb(fmpq(1, 4), radius)]
        while time < 1:
            step = take_step(VectorField(rates), time, state, 1 - time, 15)
            time, state = time + step.length, step.end()
        for dx in (-radius, radius):
            for dy in (-radius, radius):
                exact = solution(arb(fmpq(1, 2) + dx), arb(fmpq(1, 4) + dy), arb(1))
                assert all(ball.overlaps(value) and ball.rad() < 1e-5 for ball, value in zip(state, exact))
