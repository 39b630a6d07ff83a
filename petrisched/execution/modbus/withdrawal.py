"""What becomes of a command that the cell has not taken when its controller stops."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from petrisched.errors import CellFault
from petrisched.execution.cell import NUMBERS, Cell, withdrawn

Outcome = Literal["withdrawn", "taken", "unknown"]


@dataclass(frozen=True)
class Offer:
    """The run's n-th `command`, which has this `number` in the handshake of `robot`, and does what `task` says."""

    command: int
    robot: int
    number: int
    task: str

    def outcome(self, accepted: int | None) -> Outcome:
        """From the number that the cell shows once the offer is gone."""
        if accepted == self.number:
            return "taken"
        return "withdrawn" if accepted == (self.number - 1) % NUMBERS else "unknown"

    def record(self, outcome: Outcome, now: float, cell: Cell) -> dict[str, Any]:
        record = {"withdrawal": self.command, "time": now, "outcome": outcome}
        return record | {"confirmed": cell._confirms} if outcome == "withdrawn" else record

    def withdraw(self, cell: Cell) -> tuple[Outcome, str]:
        """The outcome, and a sentence on it for the user. Whatever the cell raises, there is an answer."""
        accepted, cause = _final_number(cell, self.robot)
        outcome, command = self.outcome(accepted), f"command {self.command} ({self.task})"
        return outcome, {
            "withdrawn": f"The cell had not taken {command}, and it was withdrawn",
            "taken": f"The cell took {command} before it could be withdrawn, and that move is not stopped",
            "unknown": f"It is unknown whether the cell took {command}: {cause}",
        }[outcome]


def _final_number(cell: Cell, robot: int) -> tuple[int | None, str]:
    """The number that the cell ends up with, and what to say if that settles nothing."""
    for _ in range(2):
        try:
            accepted = withdrawn(cell, robot)
        except CellFault as fault:
            return None, str(fault)
        except BaseException as error:
            # The run is ending with an error of its own, and this one may not come twice.
            cause = f"withdrawing it failed with {error!r}"
        else:
            return accepted, "this cell cannot withdraw" if accepted is None else f"it shows the number {accepted}"
    return None, cause


@contextmanager
def telling(news: list[str]) -> Iterator[None]:
    """Adds what is in `news` by then to the exception that ends the block."""
    try:
        yield
    except BaseException as error:
        if news and isinstance(error, CellFault):
            raise CellFault(". ".join([str(error), *news])) from None
        if news and isinstance(error.__context__, CellFault):
            # A signal that had to wait for the withdrawal must not hide the fault that led to it.
            news = [str(error.__context__), *news]
        if news and isinstance(error, SystemExit):
            # Python prints nothing for this one.
            warnings.warn(". ".join(news), stacklevel=5)
        elif news:
            error.add_note(". ".join(news))
        raise
