"""An operating point: all that is needed, beside the grid, to work out every flow."""

from dataclasses import dataclass
from typing import Literal

from facts_opt.model.arrays import Floats, Table
from facts_opt.model.devices import Setting

Status = Literal["ok", "infeasible", "not_converged", "failed"]


@dataclass(frozen=True, eq=False)
class OperatingPoint(Table):
    """Arrays follow the rows of the grid's tables, and hold 0 for whatever is switched off."""

    vm: Floats
    va_deg: Floats
    p_mw: Floats
    q_mvar: Floats
    settings: tuple[Setting, ...] = ()
