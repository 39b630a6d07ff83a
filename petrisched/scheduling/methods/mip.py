"""The methods that solve a mixed-integer program (MIP), in cvxpy on HiGHS. The models are in `scheduling/mip`."""

from __future__ import annotations

from petrisched._support.progress import report
from petrisched.plants import Shop
from petrisched.scheduling.methods.base import SequencingMethod
from petrisched.scheduling.mip.formulations import formulation_for
from petrisched.scheduling.mip.in_ticks import TickProgram
from petrisched.scheduling.model.sequencing import Found


class Mip(SequencingMethod):
    """The mixed-integer program (MIP) that fits the shop's buffer and swaps, solved by HiGHS."""

    name = "mip"
    handles_robot = False

    def check(self, shop: Shop) -> None:
        self._model = formulation_for(shop, type(self).name)
        self.name = self._model.name

    def sequence(self, shop: Shop, bound: float) -> Found:
        report(f"Solving the model {self.name} with HiGHS")
        return TickProgram(shop, self._model).solve(self.deadline, self.seed)


class Rji(Mip):
    """Ramaswamy and Joshi's MIP for an unlimited buffer: the classical job shop."""

    name = "rji"


class Rjp1(Mip):
    """Ramaswamy and Joshi's MIP for no buffer and no swaps."""

    name = "rjp1"


class Rjp3(Mip):
    """Ramaswamy and Joshi's MIP for no buffer, with swaps."""

    name = "rjp3"


class Ibs(Mip):
    """The MIP for intermediate buffers used only to swap (IBS): no buffer, with swaps."""

    name = "ibs"


class Ib1(Mip):
    """The MIP for intermediate buffers of one slot (IB1): feeders, with swaps."""

    name = "ib1"


class Iba(Mip):
    """The MIP for intermediate buffers of arbitrary capacity (IBA): input buffers, with swaps."""

    name = "iba"


class Cba(Mip):
    """The MIP for a central buffer of arbitrary capacity (CBA), with swaps."""

    name = "cba"
