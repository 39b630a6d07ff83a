"""Loads against the traffic equations, worked out by hand."""

import pytest

import petrisched as ps
from petrisched.fluid import endless_arrivals


def net_of(resources, products, **equipment):
    return ps.System(products, resources, **equipment).to_net()


def on(resource, time, **more):
    return ps.Stage(use=resource, time=time, **more)


def fault(net):
    with pytest.raises(ps.UnstableError, match="unstable") as caught:
        ps.require_stable(net)
    return caught.value


@pytest.mark.parametrize("time", [2, ps.Deterministic(2), ps.Erlang(3, 2)])
def test_loads_count_repairs_and_batches_but_no_setups(time):
    products = {
        "A": ps.Product([on("mill", time), on("oven", 6, batch=3, setup="hot"), on("mill", 1)], arrivals=0.3),
        "B": ps.Product([on("oven", 1, setup="cold")], arrivals=0.2),
        "C": ps.Product([on("mill", 9)], arrivals=5, limit=2),
    }
    equipment = {"failures": {"mill": {"up": 10, "down": 2}}, "setups": {"oven": 50}, "preemptive": ["mill"]}
    net = net_of({"mill": 2, "oven": 1}, products, **equipment)
    assert ps.resource_loads(net) == pytest.approx({"mill": 0.3 * 3 * 1.2 / 2, "oven": 0.3 * 2 + 0.2})
    assert ps.resource_loads(net, with_limited=True)["mill"] == pytest.approx((0.9 + 45) * 1.2 / 2)
    ps.require_stable(net)
    assert endless_arrivals(net) == ("A.arrive", "B.arrive")


def test_every_overloaded_resource_is_named_and_a_load_of_one_is_too_much():
    route = [on("A", 5), on("B", 10), on("C", 12), on("D", 9.9999)]
    error = fault(net_of(dict.fromkeys("ABCD", 1), {"P": ps.Product(route, arrivals=0.1)}))
    assert (error.resources, error.load) == (("C", "B"), 1.2)


def by_hand(rate):
    """Either of two machines serves a part, and a third of the slow one's parts are served again."""
    net = ps.Net()
    queue, fast, slow, work = net.place("queue"), net.place("fast", 1), net.place("slow"), net.place("work")
    net.timed("arrive", rate=rate) >> queue >> net.immediate("start") >> work
    fast >> net["start"]
    work >> net.timed("finish", rate=2, servers="infinite") >> fast
    net["finish"] >> net.place("finished")
    queue >> net.immediate("divert") >> slow >> net.timed("pass", rate=1)
    slow >> net.timed("rework", rate=0.5) >> queue
    return net


def test_a_choice_of_routes_evens_out_the_loads():
    assert ps.resource_loads(by_hand(1.5)) == pytest.approx({"fast": 0.5, "pass": 0.5, "rework": 0.5})
    assert set(fault(by_hand(3.3)).resources) >= {"fast"}
    assert fault(by_hand(3.3)).load == pytest.approx(1.1)


def carts(frames, wheels, limit=None):
    products = {
        "frame": ps.Product([on("M", 1)], arrivals=frames),
        "wheel": ps.Product([on("M", 1)], arrivals=wheels, limit=limit),
        "cart": ps.Product([on("M", 1)], parts={"frame": 1, "wheel": 2}),
    }
    return net_of({"M": 1}, products)


def test_components_must_balance():
    assert "wheel.done1" in str(fault(carts(0.1, 0.3)))
    assert "only on average" in str(fault(carts(0.1, 0.2)))
    assert fault(carts(0.1, 0.15, limit=4)).resources == ("wheel.arrive",)
    ps.require_stable(carts(0.1, 0.3, limit=4))
    assert ps.resource_loads(carts(0.1, None, limit=4))["M"] == pytest.approx(0.4)


def test_a_monitor_can_be_at_fault():
    net = net_of({"A": 1, "B": 1}, {"P": ps.Product([on("A", 6), on("B", 6)], arrivals=0.1)})
    ps.require_stable(net)
    net = ps.supervise(net, ["busy1 + busy2 <= 1"])
    assert fault(net).resources == (net.monitors[0].name,)


def test_arrivals_that_are_dropped_at_once_prove_nothing():
    net = ps.Net()
    door, room = net.place("door"), net.place("room", capacity=2)
    net.timed("arrive", rate=5) >> door >> net.immediate("enter", priority=2) >> room >> net.timed("serve", rate=1)
    door >> net.immediate("drop")
    ps.require_stable(net)
    assert endless_arrivals(net) == ()
