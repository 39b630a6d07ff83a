import numpy as np
import pytest
from plant_twins import PlantTwin, random_plant

import petrisched as ps
from petrisched import Product, Stage, System
from petrisched.structure import accounts, exact_performance


def measures(system):
    net = system.to_net()
    found = ps.steady_state(net)
    means = np.array([*found.throughput.values(), *found.mean_tokens.values()])
    return exact_performance(accounts(net), means, 1e-9 * means)


@pytest.mark.parametrize("objective", ["throughput", "cost"])
def test_the_optimum_is_that_of_the_plants_own_states(objective):
    compared = 0
    for seed in range(30):
        net = (system := random_plant(seed)).to_net()
        try:
            process = ps.DecisionProcess(net, max_markings=150)
        except ps.LimitError:
            continue
        first = {p.resource: p.name.split(".")[1] for p in net.places if p.role == "family" and p.tokens}
        best = sum(ps.OptimalPolicy(process, objective=objective).bounds) / 2
        assert best == pytest.approx(PlantTwin(system, first).optimum(objective), abs=1e-6), seed
        compared += 1
    assert compared >= 20


def test_a_failing_machine_works_its_share_of_the_time():
    found = measures(System({"A": [("M", ps.Erlang(3, 2))]}, 1, failures={"M": {"up": 30, "down": 10}}))
    assert (found.finished, found.utilization["M"], found.repair["M"]) == pytest.approx((0.375, 0.75, 0.25))
    assert found.availability["M"] == pytest.approx(0.75)


def test_each_unit_of_a_bundle_fails_and_holds_the_others_up():
    failures = {"M": {"up": 8, "down": 1}, "T": {"up": 4, "down": 2}}
    found = measures(System({"A": [({"M": 2, "T": 1}, 1)]}, {"M": 2, "T": 1}, failures=failures))
    cycle = 1 + 2 / 8 + 2 / 4
    assert found.finished == pytest.approx(1 / cycle)
    assert (found.repair["M"], found.blocking["M"]) == pytest.approx((0.125 / cycle, 0.625 / cycle))


def test_a_stage_without_a_family_leaves_the_unit_as_it_is():
    route = [Stage(time=1, use="M", setup="a"), Stage(time=1, use="M"), Stage(time=1, use="M", setup="a")]
    route += [Stage(time=1, use="M", setup="b")]
    found = measures(System({"A": Product(route, limit=1)}, 1, setups={"M": 3}))
    assert (found.flow_time, found.setup["M"]) == pytest.approx((10, 0.6))


def test_a_batch_counts_all_its_parts_and_arrivals_are_lost_at_the_limit():
    found = measures(System({"A": Product([Stage(time=1, use="oven", batch=2)], arrivals=1, limit=2, cost=3)}, 1))
    assert (found.wip, found.cost, found.finished, found.lost) == pytest.approx((1, 3, 2 / 3, 1 / 3))


def test_only_assembled_products_are_output():
    products = {"wheel": [("lathe", 1)], "cart": Product([("bench", 1)], parts={"wheel": 2}, value=5)}
    system = System(products, {"lathe": 2, "bench": 1})
    found = measures(system)
    assert found.products["wheel"]["throughput"] == pytest.approx(2 * found.finished)
    assert ps.evaluate(system.to_net(), "optimal").throughput == pytest.approx(5 * found.finished)


def test_a_lot_holds_whole_batches():
    products = {"A": Product([Stage(time=1, use="oven", batch=3)], ratio=1), "B": Product([("mill", 1)], ratio=2)}
    found = measures(System(products, 1))
    assert found.products["B"]["throughput"] == pytest.approx(2 * found.products["A"]["throughput"])
    assert found.finished > 0.5


def test_the_shares_of_a_resource_sum_to_one():
    for seed in range(8):
        found = measures(random_plant(seed, choices=True))
        for name, idle in found.idle.items():
            shares = (found.utilization, found.blocking, found.setup, found.repair)
            assert idle + sum(share[name] for share in shares) == pytest.approx(1), seed


def test_the_same_net_by_hand_has_the_same_measures():
    net = ps.Net()
    room, mill, queue, busy = net.place("room", 4), net.place("mill", 1), net.place("queue"), net.place("busy")
    down = net.place("down", role="repair")
    room >> net.timed("arrive", rate=0.5) >> queue
    queue + mill >> net.immediate("start") >> busy >> net.timed("finish", mean=1) >> room + mill
    busy >> net.timed("fail", mean=9) >> down >> net.timed("repair", mean=2) >> busy
    product = Product([Stage(time=1, use="mill")], arrivals=0.5, limit=4)
    compiled = measures(System({"part": product}, 1, failures={"mill": {"up": 9, "down": 2}}))
    by_hand = ps.steady_state(net).performance
    for key in ("wip", "flow_time", "lost", "utilization", "repair", "idle"):
        assert getattr(by_hand, key) == pytest.approx(getattr(compiled, key))


def test_a_stage_that_holds_a_preemptive_resource_keeps_it():
    products = {"A": Product([Stage(time=1, use="M")], limit=2), "B": [("M", 1)]}
    net = System(products, 1, preemptive="M").to_net()
    assert [t.name for t in net.transitions if t.optional] == ["A.preempt1"]


WORK = [Stage(time=1, use="M")]


@pytest.mark.parametrize(
    ("products", "options", "message"),
    [
        ({"A": Product(WORK, parts="B")}, {}, "products.A: parts: unknown product 'B'"),
        ({"A": Product(WORK, parts="B"), "B": Product(WORK, parts="A")}, {}, "goes into itself"),
        ({"A": Product(WORK, parts={"B": 3}), "B": Product(WORK, limit=2)}, {}, "takes 3 of 'B', whose limit is 2"),
        ({"A": Product(WORK, parts="B"), "B": Product(WORK, ratio=2)}, {}, "leave out its ratio"),
        ({"A": Product([Stage(time=1, use="M", batch=3)], limit=2)}, {}, "needs 3 parts for a batch"),
        ({"A": [Stage("M", 1, batch=2)]}, {}, "needs 2 of 'M', which has 1 unit"),
        ({"A": WORK}, {"failures": {"N": {"up": 1, "down": 1}}}, "failures.N: unknown resource"),
        ({"A": WORK}, {"failures": {"M": {"up": 1}}}, "failures.M: expected the mean times up and down"),
        ({"A": WORK}, {"failures": {"M": {"up": 1, "down": 0}}}, "failures.M.down: the mean time must be a positive"),
        ({"A": [("S", 0), *WORK]}, {"failures": {"S": {"up": 1, "down": 1}}}, "fails only while it works"),
        ({"A": WORK}, {"setups": {"M": 1}}, "no stage on 'M' has a family"),
        ({"A": [Stage("M", 1, setup="a")]}, {}, "none of its resources has a change-over time"),
        ({"A": [("M", 1)]}, {"preemptive": "M"}, "no stage has 'M' under `use`"),
        ({"A": WORK}, {"preemptive": "M"}, "parts could pile up"),
    ],
)
def test_features_that_do_not_fit_are_refused(products, options, message):
    with pytest.raises(ps.ModelError, match=message):
        System(products, 1, **options)
