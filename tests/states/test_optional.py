"""Optional immediate transitions, against the token game."""

import random

import numpy as np
import pytest

import petrisched as ps
from petrisched.states import checked_action


def random_net(seed):
    """It keeps its number of tokens."""
    source, net = random.Random(seed), ps.Net()
    places = [net.place(f"p{k}", source.choice([0, 1, 1])) for k in range(5)]
    for k in range(9):
        first, second = sorted(source.sample(range(5), 2))
        if k < 4:
            places[second] >> net.timed(f"t{k}", rate=k + 1, output=1) >> places[first]
        elif k < 7:
            places[first] >> net.immediate(f"t{k}", priority=source.choice([1, 1, 2])) >> places[second]
        else:
            first, second = source.sample([first, second], 2)
            places[first] >> net.immediate(f"t{k}", optional=True) >> places[second]
    return net


def played(net, start, allowed):
    """Each marking that the allowed transitions reach, with those of them that it enables."""
    arrays, found, pending = net.arrays, {}, [tuple(start.to_array().tolist())]
    while pending:
        if (tokens := pending.pop()) not in found:
            found[tokens] = np.flatnonzero(arrays.enabled(np.array(tokens)) & allowed).tolist()
            pending += [tuple(arrays.after(np.array(tokens), [t]).tolist()) for t in found[tokens]]
    return found


@pytest.mark.parametrize("seed", range(12))
def test_graph_and_actions_follow_the_token_game(seed):
    net = random_net(seed)
    arrays, space, process = net.arrays, ps.explore(net), ps.DecisionProcess(net)
    forced = ~(arrays.timed | arrays.optional)
    twin = played(net, net.initial_marking, True)
    assert len(space) == len(twin)
    for number, marking in enumerate(space):
        enabled = twin[tuple(marking.to_array().tolist())]
        assert sorted(space.successors(number)) == [f"t{k}" for k in enabled]
        assert space.tangible[number] == (not forced[enabled].any())
        stops = {tokens for tokens, ready in played(net, marking, ~arrays.timed).items() if not forced[ready].any()}
        decision = ps.Decision(net, marking)
        assert {tuple(checked_action(decision, a).marking.to_array().tolist()) for a in decision.actions} == stops
        assert process.decision(marking).actions == decision.actions


def test_weights_never_fire_an_optional_transition():
    net = ps.Net()
    up, down, lost = net.place("up", 1), net.place("down"), net.place("lost")
    up >> net.timed("fail", rate=1) >> down >> net.timed("repair", rate=3) >> up
    up >> net.immediate("scrap", optional=True) >> lost
    assert ps.behaviour(net).deadlock
    state = ps.steady_state(net)
    assert state.mean_tokens == pytest.approx({"up": 0.75, "down": 0.25, "lost": 0})
    assert state.deadlock_probability == 0
    assert ps.transient(net, 1).mean_tokens["down"] == pytest.approx((1 - np.exp(-4)) / 4)
    assert ps.time_to_reach(net, "down == 1").mean_time == pytest.approx(1)
    assert ps.time_to_reach(net, "lost == 1").probability == 0


def test_an_optional_transition_does_not_hide_growth():
    net = ps.Net()
    queue, key = net.place("queue"), net.place("key", 1)
    net.timed("arrive", rate=1) >> queue
    key >> net.immediate("turn", optional=True) >> key
    with pytest.raises(ps.UnboundedError):
        ps.explore(net)
    assert ps.analyze(net).to_dict()["unbounded_places"] == ("queue",)
