import math

import pytest

import petrisched as ps


def test_a_station_with_arrivals_and_a_limit_is_an_mm1k_queue():
    line = ps.Line(["A"], [1], "unlimited", arrivals=0.5, limit=3)
    assert line == line.replace(buffers=math.inf)
    assert ps.steady_state(line.to_net()).output == pytest.approx(0.5 * (1 - 1 / 15))


def test_failures_and_batches_act_on_the_servers():
    line = ps.Line(["A"], [2], 6, servers=2, batch={1: 3}, failures={"A": {"up": 9, "down": 1}})
    assert ps.steady_state(line.to_net()).output == pytest.approx(2 * 3 / 2 * 0.9)


def test_a_lone_part_waits_for_both_change_overs():
    line = ps.Line(["A", "B", "A"], [1, 2, 3], 1, limit=1, setups={"A": 0.5}, setup=["x", None, "y"])
    assert ps.steady_state(line.to_net()).output == pytest.approx(1 / 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrivals": 0}, "^arrivals: the rate must be a positive"),
        ({"limit": 1.5}, "^limit: the most parts in the line must be a whole"),
        ({"cost": -1}, "^cost: .*negative"),
        ({"failures": {"a": {"up": 1, "down": 1}}}, "^failures.a: not on the route: unknown station"),
        ({"failures": {"A": 3}}, "^failures.A: expected the mean times up and down"),
        ({"failures": ["A"]}, "^failures: expected a table by the names of stations"),
        ({"setups": {"A": 1}}, "^setups.A: no stage at 'A' has a family"),
        ({"setup": ["x", ""]}, "^setup: stage 1 has the family 'x', but 'A' has no time"),
        ({"preemptive": "C"}, "^preemptive: not on the route"),
        ({"preemptive": "A", "buffers": "unlimited"}, "^preemptive: parts could pile up at 'A'"),
        ({"batch": [1, 3]}, "^batch: stage 2 takes 3 parts at once, and 'B' has 2 slots"),
        ({"batch": [1, 2], "limit": 1}, "the line's limit is 1"),
        ({"batch": [1]}, "^batch: the route has 2 stages, but batch has 1"),
        ({"batch": 2}, "^batch: expected one for each stage"),
        ({"batch": {"B": 2}}, "^batch.B: expected the number of a stage, from 1 to 2"),
        ({"servers": "unlimited"}, "^servers.A: the number of servers must be a whole"),
    ],
)
def test_faults_are_told_in_the_words_of_a_line(change, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.Line(["A", "B"], [1, 1], 2).replace(**change)
