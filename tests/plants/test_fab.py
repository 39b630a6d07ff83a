"""The patterns of a fab, against closed forms."""

import pytest
from fabs import tiny_fab

import petrisched as ps

fixed = ps.Deterministic
RATE = 2 / 200 + 1 / 1440
VISITS = 1 / (1 - 0.5 * 0.2)


def run(fab, time, policy="fifo"):
    return ps.simulate(fab.to_net(), policy, time=time, replications=4)


def one_group(steps, lots, group=None, **options):
    return ps.Fab({"tool": group or ps.ToolGroup()}, {"r": steps}, lots, **options)


def test_a_group_with_exponential_times_is_an_mmc_queue():
    fab = one_group([ps.FabStep("tool", 1)], {"lot": ps.LotType("r", 1 / 1.2)}, ps.ToolGroup(2))
    assert run(fab, 30_000).performance.flow_time == pytest.approx(1 / (1 - 0.6**2), rel=0.03)


def test_hot_lots_wait_as_cobham_says():
    lots = {"hot": ps.LotType("r", 10, priority=2), "cold": ps.LotType("r", 5, priority=1)}
    group = ps.ToolGroup(load=0.3, unload=0.2, outages=[ps.Outage("never", 1, wafers=10**12)])
    products = run(one_group([ps.FabStep("tool", fixed(0.06), "wafer")], lots, group), 500_000).performance.products
    residual = 0.3 * 2**2 / 2
    assert products["hot"]["flow_time"] == pytest.approx(2 + residual / 0.8, rel=0.02)
    assert products["cold"]["flow_time"] == pytest.approx(2 + residual / 0.8 / 0.4, rel=0.02)


def test_a_cascading_tool_is_free_before_its_lot_is():
    steps = [ps.FabStep("tool", fixed(5), "wafer", interval=2), ps.FabStep("tool", fixed(30), interval=10)]
    lots, group = {"lot": ps.LotType("r", fixed(200), wafers=10)}, ps.ToolGroup(load=1, unload=3)
    found = run(one_group(steps, lots, group, transport={("fab", "fab"): fixed(7)}), 60_000, None).performance
    assert found.flow_time == pytest.approx((1 + 5 + 9 * 2 + 3) + 7 + (1 + 30 + 3))
    assert found.utilization["tool"] == pytest.approx((1 + 10 * 2 + 1 + 10) / 200)


@pytest.mark.parametrize(("time", "size"), [(25, 3), (40, 4), (49.5, 5)])
def test_a_batch_is_as_large_as_the_lots_of_all_types_allow(time, size):
    lots = {"lot": ps.LotType("r", fixed(1 / 0.09)), "hot": ps.LotType("r", fixed(100), priority=1)}
    result = run(one_group([ps.FabStep("tool", fixed(time), "batch", (60, 130))], lots), 30_000)
    batches = sum(rate for name, rate in result.throughput.items() if name.startswith("r.finish"))
    assert 0.1 / batches == pytest.approx(size, rel=0.04)
    assert result.performance.utilization["tool"] == pytest.approx(batches * time, rel=0.01)
    assert result.throughput["hot.move1"] == pytest.approx(0.01, rel=0.01)
    assert result.mean_tokens["hot.batched1"] == pytest.approx(0.01 * time, rel=0.01)


def test_a_lot_waits_for_the_least_batch():
    fab = one_group([ps.FabStep("tool", fixed(5), "batch", (100, 150))], {"lot": ps.LotType("r", fixed(10))})
    assert run(fab, 12_000).performance.flow_time == pytest.approx(5 + (30 + 20 + 10) / 4, rel=0.01)


@pytest.mark.parametrize("least", [1, 4])
def test_a_tool_changes_over_once_in_each_least_run(least):
    steps = {family: [ps.FabStep("tool", fixed(1), setup=family)] for family in "ab"}
    lots = {"A": ps.LotType("a", fixed(20)), "B": ps.LotType("b", fixed(20))}
    group, setups = ps.ToolGroup(least_runs={"a": least, "b": least}), {("a", "b"): 2, ("b", "a"): 6}
    net = ps.Fab({"tool": group}, steps, lots, setups=setups).to_net()
    patient = net.with_times({name: 1e9 for name in net.transition_names if name.endswith("give_up")})
    result = ps.simulate(patient, "fifo", time=24_000, replications=2)
    changes = result.throughput["B.change1"]
    assert result.performance.setup["tool"] == pytest.approx(8 * changes, rel=0.01)
    # Without a least run, the lot that happens to come first decides between one change-over and two.
    shortest, longest = (1.28, 1.39) if least == 1 else (least, 2 * least + 0.1)
    assert shortest <= 1 / 20 / changes <= longest


def test_a_least_run_is_no_deadlock():
    steps = [ps.FabStep("tool", fixed(1), setup=family, setup_time=1) for family in "aba"]
    fab = one_group(steps, {"lot": ps.LotType("r", fixed(50))}, ps.ToolGroup(least_runs={"a": 5, "b": 5}))
    assert run(fab, 30_000).performance.finished == pytest.approx(1 / 50, rel=0.01)


@pytest.mark.parametrize("policy", ["fifo", "spt-lbfs", None])
def test_chance_and_outages_are_the_same_under_any_policy(policy):
    result = run(tiny_fab(), 600_000, policy)
    found = result.performance
    work = {"bench": VISITS * 31, "implanter": (VISITS * 50 + 40) / 3, "microscope": VISITS * 0.5 * 30}
    down = {"furnace": 0.05, "implanter": 0.05, "microscope": 0.05, "bench": RATE * VISITS * 25 / 500 * 120}
    assert {name: found.utilization[name] / RATE for name in work} == pytest.approx(work, rel=0.03)
    assert found.repair == pytest.approx(down, rel=0.08)
    assert found.products["rush"]["throughput"] == pytest.approx(1 / 1440, rel=0.01)
    states = sum(result.mean_tokens[place.name] for place in tiny_fab().to_net().places if place.role == "family")
    assert states == pytest.approx(result.mean_tokens["implanter"])


def test_the_capacity_is_that_of_the_fullest_group():
    bound = ps.fluid_capacity(tiny_fab().to_net())
    lots = 1 / (VISITS * (31 + 25 / 500 * 120))
    assert (bound.flow, bound.pace) == pytest.approx((lots, lots / RATE), rel=1e-8)
    assert [(b.name, b.price) for b in bound.bottlenecks] == [("bench", pytest.approx(lots, rel=1e-5))]
    assert bound.loads["furnace"] == pytest.approx(0.05 + lots / 4 * 243 / 2)
    assert bound.loads["microscope"] == pytest.approx(0.05 + lots * VISITS * 15)


def test_tied_bottlenecks_are_all_named():
    plant = ps.System({"A": ps.Product([ps.Stage(use=name, time=2) for name in "xy"], arrivals=1)}, resources=1)
    bound = ps.fluid_capacity(plant.to_net())
    assert (bound.pace, sorted(b.name for b in bound.bottlenecks)) == (pytest.approx(0.5), ["x", "y"])
    with pytest.raises(ps.StructureError, match="no arrivals"):
        ps.fluid_capacity(ps.load_net("example:two-station"))


def test_the_net_says_only_what_it_approximates():
    assert one_group([ps.FabStep("tool", 1)], {"lot": ps.LotType("r", 2)}).to_net().notes == ()
    assert "interrupts no lot" in tiny_fab().to_net().with_delays(None).notes[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: one_group([ps.FabStep("tol", 1)], {"l": ps.LotType("r", 1)}), "step 1: .* did you mean 'tool'"),
        (lambda: one_group([ps.FabStep("tool", 1)], {"l": ps.LotType("r", 1, start={2: 1})}), "has 1 step"),
        (lambda: one_group([ps.FabStep("tool", 1, "batch", (30, 40))], {"l": ps.LotType("r", 1)}), "no number of lots"),
        (lambda: one_group([ps.FabStep("tool", 1, rework=0.1, back_to=2)], {"l": ps.LotType("r", 1)}), "comes later"),
        (lambda: ps.Outage("both", 1, every=2, up=3), "one of every, up and wafers"),
        (lambda: ps.FabStep("tool", 1, batch=(1, 2)), "per batch"),
        (lambda: tiny_fab().to_net(timed=False), "without times"),
        (lambda: ps.make_policy(tiny_fab().to_net(), "max-pressure"), "a rule with fixed keys"),
        (lambda: ps.make_policy(tiny_fab().to_net(), "fluid"), "a rule with fixed keys"),
        (lambda: ps.make_policy(tiny_fab().to_net(), "fluid-delay"), "a rule with fixed keys"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(ps.PetrischedError, match=message):
        make()
