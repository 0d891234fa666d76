"""From files and Python objects to a case. Reading never runs code."""
