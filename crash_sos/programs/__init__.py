"""Sum-of-squares programs for the crash cost, built on one Putinar layer."""
