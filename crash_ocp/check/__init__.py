"""The proof that a witness is a crash. It imports no optimiser."""
