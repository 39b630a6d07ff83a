"""Eliminating vanishing markings on the fly gives what the whole reachability graph gives."""

from contextlib import suppress

import pytest
from formula_twins import random_dependent_net
from models import random_net

import petrisched as ps
from petrisched.markov.ctmc.on_the_fly import eliminated, measures_on_the_fly


def on_the_fly(net):
    graph = eliminated(net, 10**6)
    return graph and measures_on_the_fly(graph, {}, 1e-9)


def test_random_nets_agree_with_the_twin():
    compared = 0
    for seed in range(60):
        net, twin = random_dependent_net(seed, immediate_share=0.4)
        if (expected := twin.long_run()) is not None and (found := on_the_fly(net)):
            whole, compared = ps.steady_state(net), compared + 1
            assert found.throughput == pytest.approx(expected[0], abs=1e-7)
            assert list(found.mean_tokens.values()) == pytest.approx(expected[1], abs=1e-7)
            assert (found.tangible, found.stopped) == (whole.tangible, whole.stopped)
            assert found.deadlock_probability == pytest.approx(whole.deadlock_probability)
    assert compared > 25


def test_ways_are_replayed_only_where_they_hold():
    """In a net of many places, a firing reads few of them, so most arcs come from the memo."""
    compared = 0
    for seed in range(24):
        plain, dependent = random_net(seed, 9, 12), random_dependent_net(seed, size=6, immediate_share=0.4)[0]
        for net in (plain, dependent) if seed < 6 else (plain,):
            with suppress(ps.StructureError):  # time can stop
                whole = ps.steady_state(net)
                if found := on_the_fly(net):
                    assert found.tangible == whole.tangible
                    assert found.throughput == pytest.approx(whole.throughput, abs=1e-6)
                    assert found.mean_tokens == pytest.approx(whole.mean_tokens, abs=1e-6)
                    compared += 1
    assert compared > 12


def test_a_place_that_a_replayed_way_fills_outgrows_its_field():
    net = ps.Net()
    passing, store = net.place("passing"), net.place("store")
    net.timed("make", rate=1) >> passing >> net.immediate("put") >> store
    with pytest.raises(ps.LimitError, match="the limit is 300"):
        eliminated(net, 300)


def test_an_optional_transition_never_fires():
    net = ps.Net()
    idle, chosen, busy = net.place("idle", 1), net.place("chosen"), net.place("busy")
    idle >> net.timed("arrive", rate=1) >> chosen >> net.immediate("start") >> busy >> net.timed("end", rate=3) >> idle
    busy >> net.immediate("abort", optional=True) >> idle
    assert on_the_fly(net).throughput == pytest.approx({"arrive": 0.75, "start": 0.75, "end": 0.75, "abort": 0})


def test_a_net_without_formulas_is_solved_past_the_limit_on_all_markings(cell):
    found = ps.steady_state(cell, max_markings=40)
    assert found.to_dict()["markings"] is None
    assert found.throughput == pytest.approx(ps.steady_state(cell).throughput)
    with pytest.raises(ps.LimitError):
        ps.steady_state(cell, max_markings=10)


def test_a_cycle_of_immediate_transitions_is_left_to_the_whole_graph():
    net = ps.Net()
    idle, trying, again = net.place("idle", 1), net.place("trying"), net.place("again")
    idle >> net.timed("go", rate=1) >> trying >> net.immediate("succeed") >> idle
    trying >> net.immediate("fail") >> again >> net.immediate("retry") >> trying
    assert on_the_fly(net) is None


@pytest.mark.parametrize(("size", "tangible", "published"), [(1, 54, 13.85312834), (2, 810, 29.1546988)])
def test_the_flexible_manufacturing_system_has_its_published_productivity(size, tangible, published):
    net = ps.load_net("example:fms", {"N": size})
    for limit in (10**6, tangible + 1):
        state = ps.steady_state(net, max_markings=limit)
        assert (state.tangible, state.measures["productivity"]) == (tangible, pytest.approx(published, abs=1e-7))
