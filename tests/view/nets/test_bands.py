from collections import Counter
from itertools import combinations

import pygraphviz
import pytest
from models import kanban
from net_shapes import sequence, written
from systems import random_system

import petrisched as ps


def rework():
    """A loop, a read arc, an inhibitor arc, and a transition that moves no part."""
    net = ps.Net("rework")
    machine, busy, done = net.place("machine", 2), net.place("busy"), net.place("done")
    2 * machine >> net.immediate("load") >> busy >> net.timed("finish", rate=1) >> done
    done >> net.immediate("again") >> busy
    done >> net.immediate("leave") >> 2 * machine
    machine >> net.timed("clean", rate=1) >> machine
    net.add_arc("inhibitor", done, net["load"], 1)
    net.add_arc("read", busy, net["clean"], 1)
    return net


def ring(stages):
    return ps.supervise(ps.Line([f"W{k % 4}" for k in range(stages)], [1] * stages, 3))


PLANTS = ("oven-line", "mini-fab", "assembly-cell", "criss-cross")
NETS = {
    "line": lambda: ring(14),
    "rework": rework,
    "weighted monitors": lambda: ps.supervise(ps.load_net("example:four-jobs")),
    **{name: lambda name=name: ps.load_net(f"example:{name}") for name in PLANTS},
    "shop": lambda: ps.load("example:four-jobs").replace(buffer="central:1", transport=1).to_net(),
    **{f"system {seed}": lambda seed=seed: random_system(seed, 2, 5, (5, 8)).to_net() for seed in range(3)},
}


def drawn(net, **options):
    return pygraphviz.AGraph(string=net.draw(**options).dot)


def arcs_read_off(graph, net):
    """What a reader gets from the lines and the tags."""

    def name(node):
        return (net.place_names if node[0] == "p" else net.transition_names)[int(node.split("_")[0][1:])]

    arcs = []
    for edge in graph.edges():
        place, transition = sorted(edge)
        arcs.append((name(place), name(transition), edge.attr["class"], int(edge.attr["label"] or 1)))
    kinds = {"−": "input", "+": "output", "needs": "read", "unless": "inhibitor"}
    for node in (node for node in graph if "_tag" in node):
        sign, *words = node.attr["label"].replace("\\n", " ").split()
        for weight, _, place in (word.rpartition("×") for word in words):
            arcs.append((place if place in net else f"monitor{place[1:]}", name(node), kinds[sign], int(weight or 1)))
    return arcs


@pytest.mark.parametrize("make", NETS.values(), ids=NETS)
def test_bands_hold_the_whole_net_on_a_page_without_overlap(make):
    net = make()
    graph = drawn(net, layout="bands")
    assert Counter(arcs_read_off(graph, net)) == Counter((a.place, a.transition, a.kind, a.weight) for a in net.arcs)
    assert {f"p{p.index}" for p in net.places} | {f"t{t.index}" for t in net.transitions} <= set(graph)
    boxes = []
    for node in (node for node in graph if node[0] in "pt"):
        x, y = map(float, node.attr["pos"].split(","))
        boxes.append((x, y, 36 * float(node.attr["width"]), 36 * float(node.attr["height"] or node.attr["width"])))
    assert max(x + half for x, _, half, _ in boxes) <= 1001
    assert not [
        (a, b) for a, b in combinations(boxes, 2) if abs(a[0] - b[0]) < a[2] + b[2] and abs(a[1] - b[1]) < a[3] + b[3]
    ]


def test_the_layout_goes_by_size_unless_it_is_chosen(cell):
    def all_arcs_are_lines(net, **options):
        return len(drawn(net, **options).edges()) == len(net.arcs)

    assert all_arcs_are_lines(cell)
    assert not all_arcs_are_lines(cell, layout="bands")
    assert not all_arcs_are_lines(ring(9))
    assert all_arcs_are_lines(ring(9), layout="arcs")
    assert all_arcs_are_lines(kanban(1))
    with pytest.raises(ps.StructureError, match="not a system of parts"):
        kanban(1).draw(layout="bands")
    with pytest.raises(ps.ModelError, match="did you mean 'bands'"):
        cell.draw(layout="band")


@pytest.mark.parametrize("length", [1, 2, 13, 14, 15, 40])
def test_a_route_that_ends_in_a_place_shows_every_node_once(length):
    dot = sequence(length).draw(layout="bands").dot
    nodes = [*(f"p{k}" for k in range(length + 1)), *(f"t{k}" for k in range(length))]
    assert [dot.count(f"\n\t{node} [") for node in nodes] == [1] * len(nodes)
    assert dot.count(" -> ") == 2 * length - 1


def test_many_small_pieces_keep_their_arcs():
    net = written("pieces", {f"a{k}": 1 for k in range(15)}, *(f"a{k} > t{k} > b{k}" for k in range(15)))
    assert net.draw().dot.count(" -> ") == 30


@pytest.mark.parametrize("layout", ["arcs", "bands"])
def test_failures_and_preemptions_stand_beside_a_straight_route(layout):
    features = {"failures": {"A": {"up": 9, "down": 1}}, "preemptive": "A"}
    net = ps.Line(["A"], [1], "unlimited", arrivals=0.5, **features).to_net()
    graph = drawn(net, layout=layout)

    def at(name):
        node = graph.get_node(f"{'p' if name in net.place_names else 't'}{net[name].index}")
        return complex(*map(float, node.attr["pos"].split(",")))

    assert len({at(name).imag for name in ("arrive", "wait1", "start1", "busy1", "finish1")}) == 1
    assert all(abs(at(name) - at("busy1")) < 200 for name in ("down1", "preempt1"))
    assert all(words in graph.string() for words in ("immediate optional", "under repair", "policy chooses it"))
