"""The stochastic net of a real cell, against closed forms."""

import warnings

import pytest

import petrisched as ps

ONE = {"A": [("M1", 4)]}


def throughput(shop):
    with warnings.catch_warnings(action="ignore"):
        return ps.solve(shop.to_net(), ["optimal"]).policies["optimal"].throughput


def test_a_free_exit_and_a_second_robot_save_the_move_out():
    assert throughput(ps.Shop(ONE, transport=1)) == pytest.approx(1 / 6)
    assert throughput(ps.Shop(ONE, transport=1, exit="free")) == pytest.approx(1 / 5)
    assert 1 / 6 < throughput(ps.Shop(ONE, transport=1, robots=2)) < 1 / 5


def test_a_local_queue_is_filled_while_the_machine_works():
    # Loading and processing form a queue with two places.
    assert throughput(ps.Shop(ONE, transport=1, exit="free", buffer="local")) == pytest.approx((1 - 1 / 21) / 4)


def test_two_grippers_take_four_moves_for_a_part():
    shop = ps.Shop({"A": [("M1", 0)]}, transport=1, grippers=2)
    assert throughput(shop) == pytest.approx(1 / 4)


def test_one_set_up_time_is_a_change_over():
    shop = ps.Shop(ONE | {"B": [("M1", 2)]}, setups={"M1": {"A": {"B": 3}, "B": {"A": 3}}})
    # A B B A A B ... has one change-over for each lot.
    assert throughput(shop) == pytest.approx(2 / 9)
    with pytest.raises(ps.ModelError, match=r"setups\.M1"):
        shop.replace(setups={"M1": {"A": {"B": 3}}}).to_net()


def test_what_the_net_cannot_hold_is_said():
    with pytest.warns(UserWarning, match="leaves out the breaks and longest stays"):
        ps.Shop({"A": [("M1", 4, 5)]}, breaks={"M1": [(1, 2)]}).to_net()
    with pytest.raises(ps.ModelError, match="no empty travel"):
        ps.Shop(ONE, travel=1).to_net()
