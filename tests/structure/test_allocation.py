"""Nets with batches, assembly, set-ups, failures and preemption, read as parts that hold resources."""

import pytest
import twins
from systems import oven_and_press, random_plant, without_roles

import petrisched as ps
from petrisched.structure import accounts, allocation, operations, output_weights, processes


def named(net, places):
    return [net.place_names[place] for place in places]


def test_a_net_without_roles_shows_its_batches_and_its_tool_with_two_modes():
    net = oven_and_press()
    found, roles = allocation(net), ps.infer_roles(net)
    assert [roles[name] for name in ("cards", "oven", "press_a", "press_b", "to_b", "queue_a")] == [
        *("idle", "resource", "family", "family", "setup", "waiting")
    ]
    assert [found.parts[net[name].index] for name in ("baking", "queue_a", "busy_b", "to_b")] == [2, 1, 1, 0]
    assert accounts(net).resources == ("oven", "press")
    every = operations(net).all
    assert [(net.place_names[op.place], op.time, named(net, op.setups)) for op in every] == [
        *(("baking", 1.5, []), ("busy_a", 1, ["to_a"]), ("busy_b", 0.5, ["to_b"]))
    ]
    assert output_weights(net).tolist() == [float(t.name == "end_b") for t in net.transitions]
    marking = ps.complete_marking(net, {"baking": 1, "queue_b": 1, "press_b": 1})
    assert (marking["cards"], marking["oven"], marking["press_a"]) == (3, 0, 0)
    with pytest.raises(ps.ModelError, match="need 2 of 'press', which has 1"):
        ps.complete_marking(net, {"busy_a": 1, "to_b": 1})


@pytest.mark.parametrize("seed", range(12))
def test_each_stage_is_one_operation_and_the_parts_determine_the_marking(seed):
    system = random_plant(seed)
    net = system.to_net()
    expected = {}
    for key, product in system.products.items():
        for k, stage in enumerate(product.route, 1):
            lost = sum(
                f["down"] / f["up"] for name, f in system.failures.items() if name in {**stage.hold, **stage.use}
            )
            expected[f"{key}.stage{k}"] = getattr(stage.time, "mean", stage.time) * (1 + lost) / stage.batch
    every = operations(net).all
    assert len(every) == len(expected)
    assert {net.places[op.place].stage: op.time for op in every} == pytest.approx(expected)
    game, given = twins.Game(net), [p.name for p in net.places if p.role not in ("resource", "idle")]
    marking = game.start
    for step in range(60):
        whole = dict(zip(game.names, marking, strict=True))
        assert ps.complete_marking(net, {name: whole[name] for name in given}) == net.marking(whole)
        if options := list(game.moves(marking).values()):
            marking = options[(step * 7 + seed) % len(options)]


def two_families():
    route = [ps.Stage(use="mill", time=time, setup=family) for time, family in ((1, "a"), (2, "b"))]
    return ps.System({"P": ps.Product(route, limit=3)}, {"mill": 2}, setups={"mill": 1}).to_net()


def test_set_ups_read_the_same_without_their_roles():
    net = two_families()
    bare = without_roles(net)
    assert ps.infer_roles(bare) == ps.infer_roles(net) | {"done1": "waiting"}  # it blocks nothing
    assert accounts(bare).resources == ("mill",)
    assert [named(bare, op.phases) for op in operations(bare).all] == [["busy1", "setup1"], ["busy2", "setup2"]]
    assert ps.complete_marking(net, {"busy1": 1})["mill.a"] == 1


def test_the_strict_reading_refuses_what_would_mislead_a_supervisor():
    processes(net := two_families())
    picky = net.place("picky", role="processing")
    net["mill"] + net["mill.b"] >> net.immediate("only_b") >> picky >> net.timed("end", rate=1)
    net["end"] >> net["mill"] + net["mill.b"]
    with pytest.raises(ps.StructureError, match="not from every other family"):
        processes(net)
    net = ps.Net()
    tool, busy, done = net.place("tool", 1), net.place("busy"), net.place("done")
    tool >> net.immediate("load") >> busy >> net.timed("work", rate=1) >> done
    done >> net.immediate("leave", optional=True) >> tool
    with pytest.raises(ps.StructureError, match="'leave' is not a preemption"):
        processes(net)
