"""The choice that a scheduler faces in a marking: which immediate transitions to fire."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from petrisched._support.text import listing
from petrisched.errors import ModelError, StructureError
from petrisched.net import Marking, MarkingLike, Net, given_rewards, memoized, sequence_matters
from petrisched.states.explorer import Explorer, Firing
from petrisched.states.space import StateSpace

MAX_REACH = 1_000_000
"""The most markings that are searched for the actions of one decision."""


class Action:
    """What a policy chooses: fire `sequence`, and wait in `marking` for the next timed transition.

    Take one from `Decision.actions`. Two actions are equal if they end in the same marking.

    Attributes
    ----------
    marking
        The marking in which the net then waits.
    """

    def __init__(self, marking: Marking, find_sequence: Callable[[], tuple[str, ...] | None]) -> None:
        self.marking = marking
        self._find_sequence = find_sequence

    @cached_property
    def sequence(self) -> tuple[str, ...]:
        """Immediate transitions that lead to the marking: the fewest, or those that earn most if that differs."""
        return self._find_sequence() or ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Action) and self.marking == other.marking

    def __hash__(self) -> int:
        return hash(self.marking)

    def __repr__(self) -> str:
        return f"<Action: fire {' '.join(self.sequence) or 'nothing'}, wait in {self.marking}>"


class Decision:
    """A marking in which a policy must choose, usually the one just after a timed transition has fired.

    The actions end in the tangible reach: the markings that immediate transitions lead to and that enable no more of
    them, other than optional ones.

    Parameters
    ----------
    net
        The net, with its monitors.
    marking
        The tokens of all marked places; `complete_marking` finds them from those of the process places.
    idling
        Whether an action may also stop on the way, wherever a timed transition is under way.
    arrivals
        If known, the place of each part that waits for an operation, the oldest first.

    Examples
    --------
    >>> import petrisched as ps
    >>> net = ps.supervise(ps.load_net("example:two-station"))
    >>> [action.sequence for action in Decision(net, ps.complete_marking(net, {"wait3": 1})).actions]
    [('load',), ('start3',)]
    """

    def __init__(
        self, net: Net, marking: MarkingLike, *, idling: bool = False, arrivals: Sequence[str] | None = None
    ) -> None:
        self.net = net
        self.arrivals = arrivals
        self.marking = net.marking(marking)
        self.idling = idling

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        """All actions, ordered by their markings: more tokens in earlier places come first."""
        reach, arrays = self._reach, self.net.arrays
        stops = reach.tangible.copy()
        if self.idling:
            for number, tokens in enumerate(reach.to_array()):
                stops[number] |= arrays.enabled(tokens, priorities=False)[arrays.timed].any()
        if not stops.any():
            raise timeless_trap(self.net, self.marking, reach.arc_transitions.tolist())
        return actions_to(self, (reach[number] for number in np.flatnonzero(stops).tolist()))

    def _sequence_to(self, marking: Marking) -> tuple[str, ...] | None:
        goal = self._reach.index(marking)
        return self._best_paid_way_to(goal) if sequence_matters(self.net) else self._reach.path_to(goal)

    def _best_paid_way_to(self, goal: int) -> tuple[str, ...]:
        reach, rewards = self._reach, given_rewards(self.net)
        ways: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
        pending = deque([0])
        while pending:
            earned, way = ways[here := pending.popleft()]
            if len(way) > len(reach):
                raise rewarded_cycle(self.net, [transition for transition in way if rewards[transition]])
            for arc in range(reach.arc_starts[here], reach.arc_starts[here + 1]):
                there, label = int(reach.arc_targets[arc]), int(reach.arc_transitions[arc])
                if there not in ways or earned + rewards[label] > ways[there][0] + 1e-12 * abs(earned):
                    ways[there] = earned + rewards[label], (*way, label)
                    pending.append(there)
        return tuple(self.net.transition_names[transition] for transition in ways[goal][1])

    @cached_property
    def _reach(self) -> StateSpace:
        explorer = memoized(self.net, "reach", lambda: Explorer(self.net, Firing.IMMEDIATE, MAX_REACH))
        return explorer.run(self.marking.to_array())

    def __repr__(self) -> str:
        return f"<Decision at {self.marking}>"


def action_to(decision: Decision, marking: Marking) -> Action:
    """The action that ends in this marking. Its sequence is searched for when it is first read."""
    return Action(marking, partial(decision._sequence_to, marking))


def actions_to(decision: Decision, markings: Iterable[Marking]) -> tuple[Action, ...]:
    """In the order of `Decision.actions`."""
    ordered = sorted(markings, key=lambda marking: marking.to_array().tolist(), reverse=True)
    return tuple(action_to(decision, marking) for marking in ordered)


def checked_action(decision: Decision, action: Action) -> Action:
    """Plays the action through, since a policy could hand back one of another decision."""
    net, tokens = decision.net, decision.marking.to_array()
    arrays, sound = net.arrays, True
    for name in action.sequence:
        transition = net.get_transition(name)
        sound &= not transition.timed and bool(arrays.enabled(tokens)[transition.index])
        tokens = arrays.after(tokens, [transition.index])
    ready = arrays.enabled(tokens, priorities=False)
    may_wait = not ready[~(arrays.timed | arrays.optional)].any() or (decision.idling and ready[arrays.timed].any())
    if not (sound and may_wait and tokens.tolist() == net.marking(action.marking).to_array().tolist()):
        raise not_on_offer(decision, action)
    return action


def not_on_offer(decision: Decision, action: Action) -> ModelError:
    hint = "" if decision.idling else "; if it idles, pass idling=True"
    return ModelError(f"at {decision.marking} the policy chose {action.marking}, which is not on offer{hint}")


def timeless_trap(net: Net, marking: Marking, transitions: Iterable[int]) -> StructureError:
    names = [net.transition_names[transition] for transition in sorted(set(transitions))]
    net.arrays.require_no_place_delays()
    if not net.arrays.timed.any():
        return StructureError(f"net {net.name!r} has no timed transition, so time never passes; give it rates")
    return StructureError(
        f"net {net.name!r} has a timeless trap: from the marking {marking}, the immediate transitions"
        f" {listing(names, 20)} fire for ever and no time passes"
    )


def rewarded_cycle(net: Net, transitions: Iterable[int]) -> StructureError:
    names = listing(net.transition_names[transition] for transition in sorted(set(transitions)))
    return StructureError(
        f"in net {net.name!r}, {names} can earn its output again and again while no time passes;"
        " count the output off that cycle of immediate transitions"
    )
