"""A saved project means the same after GreatSPN's export to its solvers."""

import re
from xml.etree import ElementTree

import pytest
from formats.xml_helpers import facts, random_net

import petrisched as ps

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*Storm would", "ignore:.*GreatSPN would start")


def as_the_solvers_see(path):
    """What the export cannot say becomes 1, and a rate that is a formula has one server."""
    tree = ElementTree.parse(path)
    page = tree.find("gspn")
    page.remove(page.find("petrisched"))
    kinds = {constant.get("name"): constant.get("consttype") for constant in page.iter("constant")}

    def is_plain(text, constant=""):
        return bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)) or kinds.get(text) == constant

    limits = {"value": "", "marking": "INTEGER", "mult": "", "priority": "", "nservers": "", "weight": "REAL"}
    for element in page.iter():
        for key, constant in limits.items():
            if element.get(key, "Infinite") != "Infinite" and not is_plain(element.get(key), constant):
                element.set(key, "1")
        if element.get("type") == "EXP" and not is_plain(element.get("delay"), "REAL"):
            element.set("nservers", "1")
    tree.write(exported := path.with_stem("exported"))
    return ps.load_net(exported)


def numbers(net):
    return (
        [place.tokens for place in net.places],
        [
            (t.rate and float(f"{t.rate:.12g}"), t.servers, float(f"{t.weight:.12g}"), t.priority)
            for t in net.transitions
        ],
    )


def test_a_repair_shop_keeps_its_servers_and_its_parameters(tmp_path):
    net = ps.Net("repair")
    up, down = net.place("up", net.parameter("machines", 5)), net.place("down")
    up >> net.timed("fail", mean=net.parameter("life", 10.0), servers="infinite") >> down
    down >> net.timed("mend", rate=net.parameter("speed", 0.25), servers=net.parameter("crews", 2)) >> up
    ps.save(net, path := tmp_path / "net.pnpro")
    shares = [1.0]
    for broken in range(5):
        shares.append(shares[-1] * (5 - broken) / 10 / (0.25 * min(broken + 1, 2)))
    repairs = sum(share * 0.25 * min(broken, 2) for broken, share in enumerate(shares)) / sum(shares)
    seen = as_the_solvers_see(path)
    assert ps.steady_state(seen).throughput["mend"] == pytest.approx(repairs) == pytest.approx(0.334, abs=5e-4)
    assert seen.parameters == {"machines": 5, "speed": 0.25}
    assert facts(ps.load_net(path, {"life": 4, "crews": 3})) == facts(net.bind(life=4, crews=3))


def test_every_use_of_a_parameter_survives(tmp_path):
    net = ps.Net()
    n, k, w, top, batch, life = (net.parameter(name, 2) for name in ("n", "k", "w", "top", "batch", "life"))
    p, q = net.place("p", n), net.place("q", 2 * k + 1)
    p >> net.timed("both", rate=n, servers="infinite") >> q >> net.timed("single", mean=life) >> p
    batch * q >> net.immediate("choice", weight=w + 1, priority=top) >> p
    ps.save(net, path := tmp_path / "net.pnpro")
    seen = as_the_solvers_see(path)
    assert numbers(seen) == numbers(net)
    assert [arc.weight for arc in seen.arcs] == [arc.weight for arc in net.arcs]
    assert seen.bind(life=4)["single"].rate == 0.25
    assert facts(ps.load_net(path)) == facts(net)


def test_random_nets_keep_their_numbers(tmp_path):
    for seed in range(120):
        net = random_net(seed, ".pnpro")
        ps.save(net, path := tmp_path / "net.pnpro")
        seen = as_the_solvers_see(path)
        tokens, transitions = numbers(net)
        # Each optional transition waits for a place that stays empty.
        assert numbers(seen) == (tokens + [0] * int(net.arrays.optional.sum()), transitions), seed
        path.write_text(re.sub("<petrisched.*</petrisched>", "", path.read_text("utf-8"), flags=re.DOTALL), "utf-8")
        assert [arc.weight for arc in seen.arcs] == [arc.weight for arc in ps.load_net(path).arcs], seed


def test_a_weight_that_stands_for_a_constant_there_is_announced(tmp_path):
    net = ps.Net()
    net.timed("pour", rate=1) >> 20_000 * net.place("tank")
    with pytest.warns(UserWarning, match="GreatSPN's solvers may misread the arcs of pour"):
        ps.save(net, tmp_path / "net.pnpro")
