"""Optional transitions, and times that resume."""

import numpy as np
import pytest

import petrisched as ps
from petrisched.simulation import Blueprint, Run


def near(estimate, value):
    return abs(estimate - value) <= 2 * estimate.half_width


def breaking(units, repair, rate=0.3):
    """Work of 1 on machines that fail at rate 0.5 while they work."""
    net = ps.Net()
    free, queue, busy, down = net.place("free", units), net.place("queue"), net.place("busy"), net.place("down")
    net.timed("arrive", rate=rate) >> queue
    queue + free >> net.immediate("start") >> busy
    busy >> net.timed("finish", delay=ps.Deterministic(1), servers="infinite", resume=True) >> free
    busy >> net.timed("fail", rate=0.5, servers="infinite") >> down
    down >> net.timed("repair", **repair, servers="infinite") >> busy
    return net


def test_breakdowns_follow_pollaczek_and_khinchine_with_completion_times():
    mean, variance = 1 + 0.5 * 2, 0.5 * 2 * 2**2  # a compound Poisson sum of repairs
    run = ps.simulate(breaking(1, {"mean": 2}), time=20_000)
    assert near(run.mean_tokens["queue"], 0.3**2 * (mean**2 + variance) / (2 * (1 - 0.3 * mean)))
    assert near(run.mean_tokens["busy"], 0.3)
    assert run.mean_tokens["queue"].half_width < 0.05


@pytest.mark.parametrize("repair", [{"mean": 2}, {"delay": ps.Uniform(1, 3)}])
def test_each_part_keeps_its_own_remaining_time(repair):
    """Replays the log: the server that it names has had exactly its work when it finishes."""
    net, chunks = breaking(6, repair, rate=2), []
    Run(Blueprint(net), 0, 0, observer=lambda log: chunks.append(log.copy()) is None).run_until(300)
    busy, down, work, before = [], [], [], 0.0
    for time, number, server in np.concatenate(chunks).tolist():
        busy, before = [done + time - before for done in busy], time
        moves = {"finish": (busy, work), "fail": (busy, down), "repair": (down, busy), "start": ([0.0], busy)}
        if move := moves.get(net.transition_names[number]):
            move[1].append(move[0].pop(server))
    assert len(work) > 500
    assert work == pytest.approx([1] * len(work))


def test_an_optional_transition_fires_only_if_a_policy_wants_it():
    net = ps.Net()
    here, there = net.place("here", 1), net.place("there")
    here >> net.timed("stay", rate=1) >> here
    here >> net.immediate("jump", optional=True) >> there >> net.timed("back", rate=2) >> here

    def run(sequence):
        driver = ps.simulation.TableDriver(net, lambda marking: [(1.0, sequence)])
        return ps.simulation.Experiment(net, driver, ps.simulation.Settings(time=200)).perform().throughput

    for throughput in (ps.simulate(net, time=200).throughput, run(())):
        assert throughput["jump"] == 0
        assert near(throughput["stay"], 1)
    assert near(run(("jump",))["back"], 2)
