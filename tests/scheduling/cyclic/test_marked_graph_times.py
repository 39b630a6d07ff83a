"""The cycle time of timed marked graphs."""

import json
import math
import random
from fractions import Fraction

import pytest
from cycle_twins import least_period, random_marked_graph
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app
from petrisched.scheduling import TimedArc, max_cycle_ratio


def ring(net, name, delay, tokens=1, **place):
    transition = net.immediate(name)
    transition >> net.place(f"{name} loop", tokens, delay=delay, **place) >> transition
    return transition


@pytest.mark.parametrize("seed", range(20))
def test_the_cycle_time_is_that_of_bellman_and_ford_and_of_its_own_circuit(seed):
    net, arcs = random_marked_graph(seed, size := 2 + seed, 2 * size)
    found = ps.cycle_time(net)
    places = [net[name] for name in found.critical_circuit[1::2]]
    assert found.cycle_time == pytest.approx(least_period(size, arcs))
    assert found.cycle_time == sum(place.delay for place in places) / sum(place.tokens for place in places)


def test_arcs_back_in_time_raise_the_ratio_or_rule_it_out():
    rng, outcomes = random.Random(0), set()
    for _ in range(300):
        arcs = [(*rng.sample(range(4), 2), rng.randint(-12, 9), rng.randint(-1, 2)) for _ in range(7)]
        found = max_cycle_ratio(4, [TimedArc(a, b, Fraction(time), tokens) for a, b, time, tokens in arcs])
        if found is None or found[0] > 0:
            assert (float(found[0]) if found else math.inf) == pytest.approx(least_period(4, arcs))
            outcomes.add(found is None)
    assert outcomes == {False, True}


@pytest.mark.parametrize(("servers", "capacity", "expected"), [(1, None, 6), (2, None, 3), (9, None, 2), (9, 1, 7)])
def test_servers_and_capacities_limit_the_pace(servers, capacity, expected):
    net = ps.Net()
    load, bake = net.immediate("load"), net.timed("bake", delay=ps.Deterministic(6), servers=servers)
    load >> net.place("oven", delay=1, capacity=capacity) >> bake >> net.place("pallets", 4, delay=1) >> load
    assert ps.cycle_time(net).cycle_time == expected


@pytest.mark.filterwarnings("ignore:.*other tools")
def test_each_transition_keeps_the_pace_of_the_slowest_circuit_before_it(tmp_path):
    net = ps.Net()
    ring(net, "fast", 2) >> net.place("pile") >> ring(net, "slow", 5) >> net.place("gap") >> ring(net, "last", 3)
    net["last"] >> net.place("made")
    found = ps.cycle_time(net)
    assert (found.cycle_times, found.growing) == ({"fast": 2, "slow": 5, "last": 5}, ("pile", "made"))
    ps.save(net, path := tmp_path / "net.pnml")
    printed = json.loads(CliRunner().invoke(app, ["schedule", str(path), "--cyclic", "--json"]).stdout)
    assert (printed["cycle_time"], printed["critical_circuit"]) == (5, ["slow", "slow loop"])


def test_dead_nets_and_other_classes_are_named():
    ring(dead := ps.Net(), "t", 1, tokens=0)
    with pytest.raises(ps.StructureError, match="t → t loop has no token"):
        ps.cycle_time(dead)
    ring(choice := ps.Net(), "t", 1)
    choice["t loop"] >> choice.immediate("other")
    with pytest.raises(ps.StructureError, match="not a marked graph, since place 't loop' is emptied by"):
        ps.cycle_time(choice)
    (source := ps.Net()).place("stock", 3) >> ring(source, "t", 1)
    with pytest.raises(ps.StructureError, match="nothing fills 'stock'"):
        ps.cycle_time(source)
