"""Any well-formed net gets a result or a reason."""

import pytest

import petrisched as ps
from petrisched.policies.rules import RULES


def one_server(units=1, stock=None, arrivals=None):
    net = ps.Net("one server")
    server, start = net.place("server", units, role="resource"), net.immediate("start")
    server >> start >> net.place("busy") >> net.timed("end", rate=1, output=1) >> server
    if stock is not None:
        net.place("stock", stock) >> start
    if arrivals:
        net.timed("arrive", rate=arrivals) >> net.place("queue") >> start
    return net


def under(net, name):
    options = {"events": 500, "rounds": 1} if name == "learned" else {}
    return ps.simulate(net, name and ps.make_policy(net, name, **options), max_firings=40_000, replications=4)


@pytest.mark.parametrize("net", [one_server(units=0), one_server(stock=3), ps.load_net("example:two-station")])
def test_a_deadlock_is_reported(net):
    for name in (None, *RULES):
        result = under(net, name)
        assert result.to_dict()["deadlocked"] == 4
        assert "4 of the replications ended in deadlock" in str(result)
    with pytest.raises(ps.ModelError, match="deadlocks under fbfs"):
        under(net, "learned")


def test_a_queue_without_bound_is_drifting_under_every_policy():
    for name in (None, *RULES, "learned"):
        result = under(one_server(arrivals=2), name)
        assert (result.status, result.deadlocked) == ("drifting", 0)
        assert result.output == pytest.approx(1, rel=0.1)


def test_a_net_without_resources_runs_under_every_policy():
    net = ps.Net()
    net.timed("arrive", rate=1) >> net.place("queue") >> net.immediate("start") >> net.place("busy")
    net["busy"] >> net.timed("end", rate=0.5, servers="infinite", output=1)
    for name in (None, *RULES, "learned"):
        assert under(net, name).mean_tokens["busy"] == pytest.approx(2, rel=0.1)


def test_an_empty_net_and_an_endless_source_are_refused_with_the_cause():
    source = ps.Net()
    source.immediate("load") >> source.place("busy") >> source.timed("end", rate=1, output=1)
    for name in (None, *RULES, "learned"):
        with pytest.raises(ps.StructureError, match="no timed transition|no process place"):
            under(ps.Net(), name)
        with pytest.raises(ps.UnboundedError, match="load can repeat for ever"):
            under(source, name)
