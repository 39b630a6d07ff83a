"""Rules that decide one firing at a time, against a plain twin and against the search."""

import random

import numpy as np
import pytest
from fabs import tiny_fab

import petrisched as ps
from petrisched.policies.compiled.greedy import GreedyDriver
from petrisched.policies.rules import large_nets


def acyclic_net(rng):
    """Tokens only move to later places, so the firings end."""
    net = ps.Net()
    places = [net.place(f"p{k}", rng.randrange(6)) for k in range(7)]
    for k in range(14):
        transition, (first, second, third, last) = (
            net.immediate(f"t{k}", priority=rng.choice((1, 1, 2))),
            sorted(rng.sample(range(7), 4)),
        )
        rng.randint(1, 2) * places[first] >> transition >> rng.randint(1, 2) * places[last]
        if rng.random() < 0.5:
            places[second] >> transition
        if rng.random() < 0.5:
            rng.choice((transition.reads, transition.inhibited_by))(rng.randint(1, 4) * places[third])
    return net


def plain_greedy(net, order, aged, arrivals):
    arrays, tokens, fired = net.arrays, net.initial_marking.to_array(), []
    tickets = [[k for k, place in enumerate(arrivals) if place == own] for own in range(len(tokens))]
    issued = len(arrivals)

    def age(number):
        entries = arrays.entries(number)
        needed = arrays.place[entries][arrays.least[entries] > 0]
        return min((tickets[place][0] for place in needed if aged[place]), default=np.inf)

    while enabled := [number for number in order if arrays.enabled(tokens)[number]]:
        fired.append(number := min(enabled, key=age))
        for place, change in zip(
            *(part[arrays.entries(number)] for part in (arrays.place, arrays.change)), strict=True
        ):
            tickets[place] = tickets[place][max(-change, 0) :] + [issued := issued + 1] * change
        tokens = arrays.after(tokens, [number])
    return tuple(net.transition_names[number] for number in fired)


@pytest.mark.parametrize("seed", range(25))
def test_the_heaps_find_what_a_scan_of_all_transitions_finds(seed):
    net = acyclic_net(rng := random.Random(seed))
    order, aged = rng.sample(range(14), 14), np.array([rng.random() < 0.7 for _ in net.places])
    arrivals = [place.index for place in net.places for _ in range(place.tokens)]
    rng.shuffle(arrivals)
    action = GreedyDriver(net, order, aged).action(net.initial_marking.to_array(), arrivals)
    assert action.sequence == plain_greedy(net, order, aged, arrivals)


@pytest.mark.parametrize("rule", ["fifo", "lbfs"])
def test_a_large_open_line_runs_as_under_the_search(rule, monkeypatch):
    stages = [ps.Stage(use=name, time=time) for name, time in zip("ababa", (1, 2, 1.5, 1, 2), strict=True)]
    net = ps.System({"A": ps.Product(stages, arrivals=0.25)}, resources={"a": 2, "b": 1}).to_net()
    searched = ps.simulate(net, rule, time=3000, replications=2)
    monkeypatch.setattr(large_nets, "LARGE", 0)
    policy = ps.make_policy(net, rule)
    assert isinstance(policy._driver(), GreedyDriver)
    assert ps.simulate(net, policy, time=3000, replications=2).mean_tokens == pytest.approx(searched.mean_tokens)


def test_a_rule_decides_a_marking_of_a_fab():
    net = tiny_fab().to_net()
    hot_first = "rush.start3_on_no_setup", "lot.start3_on_no_setup"
    assert ps.make_policy(net, "lbfs").decide(net.initial_marking).sequence == hot_first


def test_endless_firings_are_an_error():
    net = ps.Net()
    (counter := net.place("counter", 1, role="counter")) >> net.immediate("again") >> counter
    net.timed("arrive", rate=1) >> net.place("busy", role="processing") >> net.timed("finish", rate=2)
    with pytest.raises(ps.LimitError, match="such as 'again'"):
        ps.simulate(net, "lbfs", time=10)
