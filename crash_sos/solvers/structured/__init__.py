"""A primal-dual interior-point method that uses the structure of weighted sum-of-squares programs."""
