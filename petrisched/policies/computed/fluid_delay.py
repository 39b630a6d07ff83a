"""The policy that follows the relaxation with delays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.checks import finite, positive, whole
from petrisched.errors import ModelError, SolverError
from petrisched.fluid import DelayProgram, Lookahead, Relaxation, is_plain_line, time_step
from petrisched.net import MarkingLike, Net
from petrisched.policies.compiled.preference_kernels import TIE
from petrisched.policies.computed.fluid import FluidPolicy
from petrisched.policies.computed.fluid_search import Choices, lookahead_size, refuse_counters
from petrisched.policies.protocol import NetPolicy, Remembered, Traits
from petrisched.states import Action, Decision
from petrisched.structure import Objective, checked_objective, complete_marking

_MORE_SMOOTHING = 30


class FluidDelayPolicy(NetPolicy):
    """Follows the fluid relaxation in which each stage delays its fluid by its mean time.

    At each marking it solves that linear program (LP), and takes an action near to its first period, with the
    look-ahead of `FluidPolicy`. The LP is the paper's for the throughput of a plain line, and otherwise
    `Relaxation(net, delays=True)`.

    Parameters
    ----------
    net
        The net, with its monitors.
    rounding
        The share by which a mean time may change so that all are multiples of one step; 0 gives the paper's greatest
        common divisor.
    horizon
        The number of periods; by default the paper's, all slots times all delays, or the grid of a `Relaxation`.
    smoothing, objective, lookahead
        As for `FluidPolicy`. Fluid with fixed delays leaves no margin for chance, so with a look-ahead the barrier
        weighs 30 times the `smoothing`.

    Attributes
    ----------
    step
        The length of the first period.

    Examples
    --------
    >>> import petrisched as ps
    >>> policy = FluidDelayPolicy(ps.supervise(ps.load_net("example:two-station")))
    >>> policy.decide({"wait3": 1}).sequence, round(policy.output({"wait3": 1}), 4)
    (('load',), 6.5)

    References
    ----------
    Ibrahim and Reveliotis, "Throughput maximization of capacitated re-entrant lines through fluid relaxation".
    """

    name = "fluid-delay"
    _traits = Traits(
        "follows a fluid plan with fixed delays", assumes_exponential=True, solves_lps=True, exact_up_to=1500
    )

    def __init__(
        self,
        net: Net,
        *,
        rounding: float = 0.1,
        horizon: int | None = None,
        smoothing: float = 1e-3,
        objective: Objective = "throughput",
        lookahead: int | None = None,
    ) -> None:
        super().__init__(net)
        refuse_counters(net)
        if not 0 <= finite(rounding, "the rounding") <= 0.5:
            raise ModelError(f"the rounding is a share of each time, from 0 to 0.5, not {rounding}")
        net.arrays.require_constant("the fluid-delay policy", guards=False)
        self.objective, self._smoothing = checked_objective(objective), positive(smoothing, "the smoothing")
        size = lookahead_size(net, lookahead)
        self._options: dict[str, Any] = {"rounding": rounding, "horizon": horizon, "smoothing": self._smoothing}
        self._options |= {"objective": objective, "lookahead": size}
        self._smoothing = smoothing = self._smoothing * (_MORE_SMOOTHING if size else 1)
        self._general: FluidPolicy | None = None
        if objective == "throughput" and is_plain_line(net):
            self._program = DelayProgram(self.net, rounding, horizon)
            self.step, self.horizon = self._program.step, self._program.periods
            self._options["horizon"], self._first_periods = self.horizon, Remembered()
            self._choices = Choices(self.net, Lookahead(Relaxation(net), smoothing), objective, size) if size else None
            return
        grid: dict[str, Any] = {}
        if horizon is not None and net.arrays.timed.any():
            step = time_step(1 / net.arrays.rate[net.arrays.timed], rounding)
            grid = {"step": step, "growth": 1, "horizon": step * whole(horizon, "the horizon", 1)}
        relaxation = Relaxation(net, objective=objective, delays=True, **grid)
        self._general = FluidPolicy(net, relaxation, smoothing=smoothing, lookahead=size)
        self.step, self.horizon = float(relaxation.times[1]), len(relaxation.times) - 1

    def _solve(self, tokens: Ints, barrier: float) -> tuple[Floats, float]:
        try:
            return self._program.solve(tokens, barrier)
        except SolverError as error:
            raise SolverError(f"{error}; {self.horizon} periods may be too few to empty the line") from None

    def output(self, marking: MarkingLike) -> float:
        """The output of the LP's solution.

        Parameters
        ----------
        marking
            Where the fluid starts. Only the process places need naming.

        Returns
        -------
        float
            The parts that the fluid finishes within the horizon, to about 1e-5.
        """
        if self._general is not None:
            return self._general.relaxation.solve(complete_marking(self.net, marking)).output
        return self._solve(complete_marking(self.net, marking).to_array(), 1e-9)[1]

    def __call__(self, decision: Decision, /) -> Action:
        if self._general is not None:
            return self._general(decision)
        if len(actions := decision.actions) == 1:
            return actions[0]
        tokens, program = self.net.marking(decision.marking).to_array(), self._program
        flows = self._first_periods.get(tokens, lambda: self._solve(tokens, self._smoothing)[0])

        def in_process(ends: Ints) -> Floats:
            return np.abs(ends @ program.busy.T - flows[1::2]).sum(axis=1)

        def in_buffers(ends: Ints) -> Floats:
            parts = zip((program.unfinished, program.finished), (flows[::2], flows[1::2]), strict=True)
            return np.sum([np.abs((ends - tokens) @ buffers.T - inflow).sum(axis=1) for buffers, inflow in parts], 0)

        if self._choices and (best := self._choices.best(tokens, lambda e: in_process(e) + TIE * in_buffers(e))):
            return best
        options = np.array([self.net.marking(action.marking).to_array() for action in actions])
        first, second = in_process(options), in_buffers(options)
        return actions[int(np.where(first <= first.min() + TIE, np.round(second, 9), np.inf).argmin())]

    def to_data(self) -> dict[str, Any]:
        return dict(self._options)

    @classmethod
    def from_data(cls, net: Net, data: Mapping[str, Any]) -> Self:
        """Makes the policy again for `load_policy`.

        Parameters
        ----------
        net
            The policy's net.
        data
            The options. Without a `lookahead` there is none.

        Returns
        -------
        FluidDelayPolicy
            It solves each marking anew.
        """
        return cls(net, **{"lookahead": 0, **data})
