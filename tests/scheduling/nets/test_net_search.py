"""The search over timed markings, against a brute force and against schedules worked out by hand."""

import math

import pytest
from timed_twins import earliest, tangle, workshop

import petrisched as ps
from petrisched.scheduling.nets.search import searches

fixed = ps.Deterministic


def searched(net, goal=None, iterations=20_000):
    return ps.schedule(net, "net-search", goal=goal, iterations=iterations, workers=1)


def outcome(net, goal=None):
    found = searched(net, goal)
    return found.makespan, found.status


def flow_shop(times, lot=1, timed=False):
    net = ps.Net("flow shop")
    machines = [net.place(f"M{k}", 1) for k in range(len(times[0]))]
    for job, own in enumerate(times):
        before = net.place(f"in{job}", lot)
        for machine, time in zip(machines, own, strict=True):
            name = f"{job}.{machine}"
            busy = before + machine >> net.immediate(f"start{name}") >> net.place(name, delay=0 if timed else time)
            end = net.timed(f"end{name}", delay=fixed(time)) if timed else net.immediate(f"end{name}")
            busy >> end >> (before := net.place(f"after{name}")) + machine
    return net


TANGLES = 1, 2, 5, 7, 8, 10, 12, 13, 15, 19, 22, 24, 28, 32, 35
WORKSHOPS = 1, 2, 5, 7, 9, 10, 11, 14, 15, 21, 22, 31, 36, 37, 38
"""Seeds whose brute force is quick."""


@pytest.mark.parametrize(("make", "seed"), [*((tangle, k) for k in TANGLES), *((workshop, k) for k in WORKSHOPS)])
def test_random_nets_agree_with_the_brute_force(make, seed):
    net, goal = make(seed)
    if (best := earliest(net, goal)) is None:
        with pytest.raises(ps.StructureError, match="cannot be reached"):
            searched(net, goal)
    else:
        assert outcome(net, goal) == (best, "optimal")


@pytest.mark.parametrize("timed", [False, True])
def test_two_machines_meet_johnsons_rule(timed):
    # The order is 1, 2, 0, and the second machine never waits after its first part.
    found = searched(flow_shop([(3, 2), (1, 4), (5, 6)], lot=3, timed=timed))
    assert (found.makespan, found.status) == (1 + 3 * (2 + 4 + 6), "optimal")
    assert found.goal == {f"after{job}.M1": 3 for job in range(3)}
    assert "No goal was given" in found.notes[0]


def test_times_without_a_common_tick():
    makespan, status = outcome(flow_shop([(math.pi, math.e), (1, 2**0.5)]))
    assert (makespan, status) == (pytest.approx(1 + math.pi + math.e, rel=1e-10), "optimal")


def test_a_start_is_put_off_so_that_the_part_does_not_spoil():
    net = ps.Net()
    hot, press = net.place("hot"), net.place("press")
    net.place("cold", 1) >> net.timed("warm up", delay=fixed(10)) >> press
    net.place("raw", 1) >> net.immediate("heat") >> net.place("oven") >> net.timed("heated", delay=fixed(3)) >> hot
    hot >> net.timed("spoil", delay=fixed(2)) >> net.place("scrap")
    hot + press >> net.immediate("forge") >> net.place("done")
    found = searched(net, {"done": 1})
    assert (found.makespan, found.status) == (10, "optimal")
    assert 5 <= dict(found.firings)["heat"] <= 7


def test_the_shorter_time_wins_a_race():
    net = ps.Net()
    part = net.place("part", 1)
    part >> net.timed("slow", delay=fixed(2)) >> net.place("good")
    part >> net.timed("fast", rate=1) >> net.place("bad")
    assert "taken at their means" in searched(net, {"bad": 1}).notes[0]
    with pytest.raises(ps.StructureError, match="ruled out every firing sequence"):
        searched(net, {"good": 1})


def test_servers_agree_with_the_simulator():
    net = ps.Net()
    net.place("raw", 7) >> net.timed("work", delay=fixed(3), servers=2) >> net.place("cooling", delay=2)
    net["cooling"] >> net.immediate("out", output=1) >> net.place("done")
    assert outcome(net) == (4 * 3 + 2, "optimal")
    plain = net.with_delays_as_transitions()
    runs = [ps.simulate(plain, time=time, warmup=0, replications=2) for time in (13.9, 14.1)]
    assert [run.throughput["out"] for run in runs] == pytest.approx([6 / 13.9, 7 / 14.1])


def open_line(delay):
    net = ps.Net()
    raw, machine = net.immediate("supply") >> net.place("raw", delay=delay), net.place("machine", 1)
    raw + machine >> net.immediate("start") >> net.place("busy", delay=3) >> net.immediate("end") >> machine
    net["end"] >> net.place("done")
    machine >> net.immediate("idle") >> machine + net.place("turns")
    return net


def test_endless_firings_in_no_time_do_not_hang_it():
    assert outcome(open_line(0), {"done": 20}) == (60, "optimal")
    assert searched(open_line(1), {"done": 20}, 2000).makespan == 61
    net = open_line(1)
    net.immediate("never").inhibited_by(net["machine"] + net["busy"]) >> net.place("beyond")
    with pytest.raises(ps.LimitError, match="nor ruled out"):
        searched(net, {"beyond": 1}, 1000)


HARD = [(7, 3, 9), (2, 8, 4), (6, 6, 1), (9, 2, 5), (1, 7, 8), (8, 9, 2)]


def test_a_search_that_fills_its_memory_keeps_a_true_bound(monkeypatch):
    best = searched(net := flow_shop(HARD), iterations=100_000)
    monkeypatch.setattr(searches, "MOST_BYTES", 2**16)
    monkeypatch.setattr(searches, "_TRIAL_WORK", 0)
    found = searched(net, iterations=2000)
    assert "filled its memory" in found.notes[-1]
    assert found.lower_bound <= best.lower_bound == best.makespan <= found.makespan


def test_ctrl_c_gives_the_best_so_far():
    def press(message):
        if message.startswith("Scheduling"):
            raise KeyboardInterrupt

    with ps.progress(press):
        found = searched(flow_shop(HARD, lot=2))
    assert found.interrupted
    assert 0 < found.lower_bound <= found.makespan


def test_a_shop_with_lots_gets_the_general_search_first():
    found = ps.schedule(flow_shop([(3, 2), (1, 4)], lot=5), iterations=2000)
    assert (found.makespan, found.status, found.method) == (31, "optimal", "net-search")


@pytest.mark.parametrize(
    ("goal", "error", "cause"),
    [
        ({"after0.M1": 2}, ps.StructureError, "by the state equation"),
        ({"nowhere": 1}, ps.ModelError, "the goal: unknown place 'nowhere'"),
        ({"in0": -1}, ps.ModelError, "whole number"),
        ({}, ps.ModelError, "names no place"),
        ("in0=0", ps.ModelError, "a goal maps"),
    ],
)
def test_bad_goals(goal, error, cause):
    with pytest.raises(error, match=cause):
        searched(flow_shop([(1, 2)]), goal)
