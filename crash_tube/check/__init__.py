"""The check of a refutation. It replays stored choices, and searches for none."""

FORMAT = 1


class RefutationError(Exception):
    """A stored refutation leaves some crash possible. The message says where."""
