"""Systems and lines with lots, against makespans worked out by hand."""

import pytest

import petrisched as ps
from petrisched import Product, Stage, System

TWO = {"A": [("M1", 3), ("M2", 2)], "B": [("M1", 1), ("M2", 4)]}
FAMILIES = {"A": [Stage("M", 2, setup="a")], "B": [Stage("M", 1, setup="b")]}
CART = {"frame": [Stage(use="saw", time=2)], "cart": Product([("bench", 3)], parts={"frame": 2})}
OVEN = {"A": Product([Stage(use="saw", time=1), Stage(use="oven", time=5, batch=2)])}


@pytest.mark.parametrize(
    ("plant", "lots", "makespan"),
    [
        (System(TWO, 1), 1, 7),
        (System(TWO, 1), {"A": 3}, 11),
        (System(TWO | {"A": Product(TWO["A"], lot=3)}, 1), None, 11),
        (System(TWO | {"A": Product(TWO["A"], lot=3)}, 1), {"A": 0, "B": 2}, 9),
        (System({"A": Product(TWO["A"], limit=1)}, 1), 3, 15),
        (System({"A": TWO["A"]}, 1, constraints=["stage1 + stage2 <= 1"]), 3, 15),
        (System(FAMILIES, 1, setups={"M": 4}), 2, 10),
        (System(CART, 1), {"cart": 2}, 11),
        (System(OVEN, 1), 4, 12),
        (System({"A": [ps.Choice(("M1", 2), ("M2", ps.Erlang(5, mean=3)))]}, 1), 3, 4),
        (ps.Line(["W1", "W2"], [3, 2], "unlimited", arrivals=0.1), 3, 11),
        (ps.Line(["W1", "W2", "W1"], [1, 1, 1], 2), 2, 4),
    ],
)
def test_least_makespans(plant, lots, makespan):
    found = ps.schedule(plant, lots=lots, workers=2)
    assert (found.makespan, found.status) == (makespan, "optimal")


def test_the_notes_say_what_is_left_out():
    system = System({"A": Product(TWO["A"], arrivals=0.1)}, 1, failures={"M1": {"up": 9, "down": 1}})
    notes = " ".join(ps.schedule(system, lots=2).notes)
    assert all(words in notes for words in ("fixed at its mean", "arrivals", "failures", "The net is a shop"))


@pytest.mark.parametrize(
    ("products", "lots", "message"),
    [
        (TWO, None, "nothing to make"),
        (TWO, {"C": 1}, "product 'C'"),
        (TWO, {"A": 1.5}, "the lot of A"),
        (CART, {"cart": 2, "frame": 3}, "take 4 and not 3"),
        (OVEN, 3, "make it 4"),
    ],
)
def test_bad_lots(products, lots, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.schedule(System(products, 1), lots=lots)
