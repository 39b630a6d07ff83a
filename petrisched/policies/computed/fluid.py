"""The policy that follows the fluid relaxation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.checks import positive
from petrisched._support.parallel import checkpoint, in_threads
from petrisched.errors import ModelError
from petrisched.fluid import Lookahead, Relaxation, is_plain_line
from petrisched.net import PROCESS_ROLES, Net
from petrisched.policies.compiled.chooser import Chooser
from petrisched.policies.compiled.preference_kernels import TIE
from petrisched.policies.compiled.preferences import blank_preference
from petrisched.policies.computed.fluid_search import Choices, lookahead_size, refuse_counters
from petrisched.policies.protocol import CannotBeSaved, NetPolicy, Remembered, Traits
from petrisched.states import Action, Decision
from petrisched.structure import Objective, checked_objective, known_roles


class FluidPolicy(NetPolicy):
    """Solves the fluid relaxation at each marking, and takes an action near to what the fluid starts with.

    It weighs that distance against each action's value, from a look-ahead of fixed size over the net's own firings
    that ends in the relaxation's value. It needs no state space.

    Parameters
    ----------
    net
        The net, with its monitors. Only its mean times count.
    relaxation
        One with your own grid or constraints; by default `Relaxation(net)`.
    smoothing
        The weight of a logarithmic barrier that keeps the fluid off its limits. A little of it makes the solution
        unique and the policy better; 1e-9 gives the analytic centre of the LP's optimal solutions.
    objective
        "throughput" or "cost"; by default the relaxation's, and without one the throughput.
    lookahead
        The number of markings that the look-ahead explores in one decision; by default 1,500, and 500 in a plain line.
        With 0 the distance alone decides, as in the paper; so it does in a net of over about 100 transitions, and with
        constraints of your own.

    Examples
    --------
    >>> import petrisched as ps
    >>> net = ps.supervise(ps.load_net("example:two-station"))
    >>> FluidPolicy(net).decide({"wait2": 1, "wait3": 1}).sequence
    ('load', 'start2')

    References
    ----------
    Ibrahim and Reveliotis, "Throughput maximization of complex resource allocation systems through
    timed-continuous-Petri-net modeling".
    """

    name = "fluid"
    _traits = Traits(
        "follows a fluid plan, made anew at each decision",
        assumes_exponential=True,
        solves_lps=True,
        exact_up_to=20_000,
    )

    def __init__(
        self,
        net: Net,
        relaxation: Relaxation | None = None,
        *,
        smoothing: float = 1e-3,
        objective: Objective | None = None,
        lookahead: int | None = None,
    ) -> None:
        super().__init__(net)
        refuse_counters(net)
        self._size = lookahead_size(net, lookahead)
        self.relaxation = Relaxation(net, objective=objective or "throughput") if relaxation is None else relaxation
        self.objective = self.relaxation.objective
        if objective is not None and checked_objective(objective) != self.objective:
            raise ModelError(f"this relaxation is for the {self.objective}; make it with objective={objective!r}")
        if self.relaxation.net.place_names != net.place_names:
            raise ModelError(f"this relaxation is of another net than {net.name!r}")
        # A line's output is lost to blocking, which the fluid's plain value does not see coming.
        prices_room = self.objective == "throughput" and is_plain_line(net)
        self._lookahead = Lookahead(self.relaxation, positive(smoothing, "the smoothing"), prices_room)
        arrays, roles = net.arrays, known_roles(net).values()
        feeds_timed = (
            np.bincount(arrays.place[arrays.timed[arrays.transition] & (arrays.taken > 0)], minlength=len(roles)) > 0
        )
        process = np.array([role is None or role in PROCESS_ROLES for role in roles], bool)
        processing = feeds_timed & process if (feeds_timed & process).any() else feeds_timed
        self._preference = blank_preference()._replace(nearness=np.where(processing, 2, process.astype(np.int64)))
        self._chooser = Chooser(self.net)
        self._weights = np.where(processing, 1, TIE * process)
        self._targets, self._remembered_for = Remembered(), self._lookahead.extension
        self._choices = Choices(self.net, self._lookahead, self.objective, self._size)

    def __call__(self, decision: Decision, /) -> Action:
        return self._action(self.net.marking(decision.marking).to_array())

    def _action(self, tokens: Ints) -> Action:
        checkpoint()
        action, has_choice = self._chooser.action(self._preference, tokens)
        if not has_choice:
            return action
        if self._lookahead.extension is None and (
            best := self._choices.best(tokens, lambda ends: np.abs(ends - self._target(tokens)) @ self._weights)
        ):
            return best
        return self._chooser.action(self._preference._replace(target=self._target(tokens)), tokens)[0]

    def _choose_many(self, markings: Ints) -> Ints:
        # A cvxpy problem has one set of variables, so it cannot serve two threads.
        alone = self._lookahead.extension is not None or len(markings) < 8
        actions = map(self._action, markings) if alone else in_threads(self._action, markings)
        return np.array([action.marking.to_array() for action in actions])

    def _target(self, tokens: Ints) -> Floats:
        if self._remembered_for is not self._lookahead.extension:
            self._targets, self._remembered_for = Remembered(), self._lookahead.extension
        return self._targets.get(tokens, lambda: self._lookahead.first_marking(tokens))

    def to_data(self) -> dict[str, Any]:
        if self._lookahead.extension is not None:
            raise CannotBeSaved("a fluid policy with constraints of your own is code, and cannot be saved")
        options = {"smoothing": self._lookahead.barrier, "objective": self.objective, "lookahead": self._size}
        return self._lookahead.grid | options | {"delays": self.relaxation.delays}

    @classmethod
    def from_data(cls, net: Net, data: Mapping[str, Any]) -> Self:
        """Makes the policy again for `load_policy`.

        Parameters
        ----------
        net
            The policy's net.
        data
            The relaxation's grid, and the options. Without a `lookahead` there is none.

        Returns
        -------
        FluidPolicy
            It solves each marking anew.
        """
        kind = {key: data[key] for key in ("objective", "delays") if key in data}
        relaxation = Relaxation(net, step=data["step"], horizon=data["horizon"], growth=data["growth"], **kind)
        return cls(net, relaxation, smoothing=data["smoothing"], lookahead=data.get("lookahead", 0))
