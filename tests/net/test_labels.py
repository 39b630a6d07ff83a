"""The labels of places, optional transitions and times that resume, in the nets derived from a net."""

import pytest

import petrisched as ps


@pytest.fixture
def net():
    route = [ps.Stage(use="oven", time=2, batch=2, setup="hot"), ps.Stage(use="oven", time=1, setup="cold")]
    features = {"failures": {"oven": {"up": 9, "down": 1}}, "setups": {"oven": 1}, "preemptive": "oven"}
    return ps.System({"tray": ps.Product(route, arrivals=0.1, limit=4, cost=3)}, 1, **features).to_net()


def test_another_shape_keeps_failures_exponential_and_lets_work_resume(net):
    fixed = net.with_delays(ps.Deterministic(1))
    assert {t.name for t in fixed.transitions if t.timed and t.delay is None} == {"fail1", "fail2"}
    assert {t.name for t in fixed.transitions if t.resume} == {"finish1", "finish2"}
    assert [t.rate for t in fixed.with_delays(None).transitions] == [t.rate for t in net.transitions]


def test_two_copies_keep_their_products_apart_and_share_a_resource_with_its_families(net):
    both = ps.compose(*(net.prefixed(side, shared=["oven"]) for side in ("a.", "b.")))
    assert [(p.name, p.tokens) for p in both.places if p.role == "family"] == [("oven.hot", 1), ("oven.cold", 0)]
    down = both["b.down1"]
    assert (down.product, down.parts, down.cost, down.resource) == ("b.tray", 2, 3, "oven")
    assert both["b.preempt1"].optional
    assert net.prefixed("a.")["a.down1"].resource == "a.oven"


def test_the_graph_and_the_text_show_them(net):
    nodes = net.to_networkx().nodes
    assert nodes["down1"].items() >= {"product": "tray", "parts": 2, "cost": 3, "resource": "oven"}.items()
    assert nodes["preempt1"]["optional"]
    assert "optional" not in nodes["finish1"]
    assert all(words in str(net) for words in ("(immediate, optional)", "busy1=2", "holding costs wait1=3"))
    net.place("stray", role="repair", resource="kiln")
    assert "warning: the resource 'kiln' of place 'stray' is no place" in str(net)


def test_in_the_token_game_an_optional_transition_holds_no_other_back(net):
    game = ps.TokenGame(net).fire("arrive", "arrive", "start1_on_hot")
    assert set(game.enabled) == {"arrive", "finish1", "fail1", "preempt1"}
    assert game.fire("preempt1").enabled == ["start1_on_hot"]
    with pytest.raises(ps.ModelError, match="cannot fire: start1_on_hot has a higher priority"):
        game.fire("arrive")
