"""Ever stronger programs, for closing a gap within a time limit."""

import math
import time
from dataclasses import dataclass, field

from cases import limits
from crash_sos.lower import LowerSearch
from crash_sos.programs.barrier import even_pieces
from crash_sos.programs.peak import Recipe
from crash_sos.solvers.base import OutOfTime


@dataclass
class Ladder:
    lower: LowerSearch
    method: str
    degrees: str

    def step(self, upper, goal) -> None:
        pass
