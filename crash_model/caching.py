"""A cached property that takes no lock.

Python 3.11's holds one lock for all instances while it computes. Another thread may hold FLINT's precision and wait for
that lock, which is a deadlock. The values are pure, so computing one twice does no harm.
"""

import functools
from contextlib import nullcontext
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        def __init__(self, function):
            super().__init__(function)
            self.lock = nullcontext()
