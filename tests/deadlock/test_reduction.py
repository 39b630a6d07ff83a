import numpy as np
import pytest
from plant_twins import random_plant

import petrisched as ps
from petrisched import Product, Stage, System
from petrisched.deadlock.reachability.marking_graph import MarkingGraph


def lasting(net, limit):
    """The markings, and those of them from which every stage can finish a part again and again."""
    graph = MarkingGraph(ps.explore(net, untimed=True, max_markings=limit), net)
    finishes = {}
    for arc in (arc for arc in net.arcs if arc.kind == "input" and "finish" in arc.transition):
        finishes.setdefault(net[arc.place].stage, []).append(net[arc.transition].index)
    good = np.ones(len(graph), bool)
    while True:
        before, arcs = good, graph.within(good)
        for labels in finishes.values():
            good = good & graph.leading_to(graph.flags(graph.sources[arcs & np.isin(graph.labels, labels)]), arcs)
        good &= ~graph.leading_to(~good, graph.timed)
        if (good == before).all():
            return len(graph), int((graph.reached(graph.within(good)) & good).sum())


def test_supervised_plants_stay_live_and_keep_what_they_claim():
    with_monitors = 0
    for seed in range(45):
        plant = random_plant(seed, choices=True, stages=(2, 3), holding=0.9).to_net()
        try:
            _, safe = lasting(plant, 800)
        except ps.LimitError:
            continue
        if not safe:
            with pytest.raises(ps.StructureError, match="cannot be made live"):
                ps.supervise(plant)
            continue
        net = ps.supervise(plant)
        markings, kept = lasting(net, 800)
        assert markings == kept, seed
        assert kept == safe or not net.maximally_permissive, seed
        with_monitors += bool(net.monitors)
    assert with_monitors >= 3


def test_arrivals_failures_set_ups_and_preemption_leave_a_lines_monitor_as_it_is():
    route = [Stage("W1", 1, use="S", setup="a"), Stage("W2", 1), Stage("W1", 1, use="S", setup="b")]
    features = {"failures": {"W2": {"up": 9, "down": 1}}, "setups": {"S": 1}, "preemptive": "S"}
    net = ps.supervise(System({"A": Product(route, arrivals=0.1)}, {"W1": 2, "W2": 2, "S": 1}, **features))
    assert [monitor["constraint"] for monitor in net.to_dict()["monitors"]] == ["stage1 + stage2 <= 3"]
    assert net.maximally_permissive


def test_an_open_network_with_batches_and_assembly_needs_no_monitor():
    route = [Stage(time=1, use=f"M{k % 7}", batch=1 + k % 3) for k in range(300)]
    products = {"A": Product(route, arrivals=0.01), "B": Product(route[:5], parts={"A": 2})}
    net = ps.supervise(System(products, 1), max_states=10)
    assert (net.supervision.method, net.supervision.note) == ("none needed", None)


def test_components_that_share_a_store_each_leave_a_slot_free():
    products = {name: [(f"machine_{name}", 1), ("slots", 0)] for name in "ab"}
    products["joined"] = Product([("fitter", 1)], parts=["a", "b"])
    net = ps.supervise(System(products, {"machine_a": 1, "machine_b": 1, "slots": 3, "fitter": 1}))
    space = ps.explore(net, untimed=True)
    assert (space.tokens("a.wait2").max(), space.tokens("b.wait2").max()) == (2, 2)
    assert net.maximally_permissive
    assert ps.behaviour(net).live


def test_a_family_place_that_can_block_is_not_reduced_away():
    net = ps.Net()
    tool = net.place("tool", 1, role="resource")
    red, blue = (net.place(name, int(name == "red"), role="family", resource="tool") for name in ("red", "blue"))
    tool + red >> net.immediate("start") >> net.place("busy") >> net.timed("finish", mean=1) >> tool + blue
    with pytest.raises(ps.StructureError, match="cannot be made live"):
        ps.supervise(net)
