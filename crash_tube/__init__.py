"""Lower bounds by contracting a tube around the trajectories that would crash."""
