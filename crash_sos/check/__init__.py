"""The exact check. It trusts the case, rational arithmetic and nothing else; it imports no optimiser."""

FORMAT = 1


class ProofError(Exception):
    """A certificate does not prove what it claims. The message names the condition."""
