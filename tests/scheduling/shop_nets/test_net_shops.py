"""Nets that are shops are recognised by their structure, and no others."""

import random

import pytest
from shop_twins import best_value, random_shop

import petrisched as ps
from petrisched.scheduling.shop_nets.recognition import recognise


def written(text, tokens, delays=(), times=()):
    """Transitions such as "a m > b", between semicolons. `times` makes those of these numbers timed."""
    net, delays, times = ps.Net(), dict(delays), dict(times)
    for name in sorted(set(text.replace(";", " ").split()) - {">"}):
        net.place(name, tokens.get(name, 0), delay=delays.get(name, 0))
    for k, rule in enumerate(text.split(";")):
        fires = net.timed(f"t{k}", delay=ps.Deterministic(times[k])) if k in times else net.immediate(f"t{k}")
        for kind, side in zip(("input", "output"), rule.split(">"), strict=True):
            for name in side.split():
                net.add_arc(kind, net[name], fires, 1)
    return net


def disguised(net, seed):
    """With other names and in another order."""
    rng, copy = random.Random(seed), ps.Net()
    nodes = {
        p.name: copy.place(f"p{k}", p.tokens, delay=p.delay)
        for k, p in enumerate(rng.sample(net.places, len(net.places)))
    }
    nodes |= {t.name: copy.immediate(f"t{k}") for k, t in enumerate(rng.sample(net.transitions, len(net.transitions)))}
    for arc in net.arcs:
        copy.add_arc(arc.kind, nodes[arc.place], nodes[arc.transition], arc.weight)
    return copy, {nodes[place].name: count for place, count in net.goal.items()}


def makespan_as_shop(net, goal):
    found = recognise(net, goal)
    plan = ps.schedule(found.shop, "cp-sat", workers=1)
    verdict = ps.verify_firings(net, found.firings(plan), goal)
    assert verdict, verdict
    assert plan.status == "optimal"
    assert verdict.plan.makespan == pytest.approx(plan.makespan)
    return plan.makespan


@pytest.mark.parametrize("seed", range(12))
def test_the_net_of_a_shop_is_that_shop_again(seed):
    buffer = ("none", "central:1", "input:1", "unlimited")[seed % 4]
    shop = random_shop(seed, buffer=buffer, swap=False, transport=0, objective="makespan")
    assert makespan_as_shop(*disguised(shop.to_timed_net(), seed)) == pytest.approx(best_value(shop))


LINE = "a m > b; b > c m; c n > d; d > e n"


@pytest.mark.parametrize(
    ("net", "makespan"),
    [
        (written(LINE, {"a": 3, "m": 1, "n": 1}, times={1: 2, 3: 5}), 17),
        (written(LINE, {"a": 3, "m": 1, "n": 2}, {"b": 2, "d": 5}), 12),
        (written(LINE, {"a": 3, "m": 1, "n": 3}, {"b": 2, "d": 5}), 11),
        (written(LINE, {"a": 3, "m": 1, "n": 1}, {"a": 9, "b": 2, "c": 4, "d": 1, "e": 9}), 11),
        (written("a m s > b; b > c s; c n > d m; d > e n", {"a": 3, "m": 1, "s": 1, "n": 1}, {"b": 2, "d": 5}), 17),
        (written("a m > b; b s > c m; c n > d s; d > e n", {"a": 3, "m": 1, "s": 1, "n": 1}, {"b": 2, "d": 5}), 17),
        (written("a m > b; a n > c; b > e m; c > e n", {"a": 3, "m": 1, "n": 1}, {"b": 2, "c": 5}), 5),
    ],
)
def test_nets_written_by_hand(net, makespan):
    assert makespan_as_shop(net, {"e": 3}) == makespan


@pytest.mark.parametrize(
    ("net", "goal"),
    [
        (written(LINE, {"a": 3, "m": 1, "n": 1}, {"b": 2}), {"e": 2}),
        (written(LINE, {"a": 3, "m": 1, "n": 1}, {"b": 2}), {"a": 0}),
        (written(LINE, {"a": 3, "m": 1, "n": 1}, {"b": 2, "m": 1}), {"e": 3}),
        (written(LINE, {"a": 3, "m": 2, "n": 1}, times={1: 2}), {"e": 3}),
        (written(LINE, {"a": 3, "m": 1, "n": 1}, times={2: 2}), {"e": 3}),
        (written(f"{LINE}; d > c n", {"a": 3, "m": 1, "n": 1}, {"b": 2}), {"e": 3}),
        (written(f"{LINE}; c > f", {"a": 3, "m": 1, "n": 1}, {"b": 2}), {"e": 3}),
        (written("a m > b; b f > e m", {"a": 3, "f": 3, "m": 1}, {"b": 2}), {"e": 3}),
        (written("a m n > b; b > c m n; c n > d; d m > f n; f > e m", {"a": 3, "m": 1, "n": 1}, {"b": 2}), {"e": 3}),
        (written("a m > b m; b m > c; c > e m", {"a": 3, "m": 1}, {"b": 2, "c": 1}), {"e": 3}),
    ],
)
def test_other_nets_are_left_to_the_general_search(net, goal):
    assert recognise(net, goal) is None


def test_schedule_says_which_method_ran():
    net = written(LINE, {"a": 3, "m": 1, "n": 1}, times={1: 2, 3: 5})
    found = [ps.schedule(net, method) for method in ("search", "oi", "net-search")]
    assert [(each.makespan, each.method) for each in found] == [(17, "search"), (17, "oi"), (17, "net-search")]
    assert ["is a shop" in " ".join(each.notes) for each in found] == [True, True, False]
