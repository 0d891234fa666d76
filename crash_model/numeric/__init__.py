"""Floating-point aids for searching. No proof rests on them."""
