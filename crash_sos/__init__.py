"""Lower bounds: sum-of-squares programs, their solvers and the exact check."""
