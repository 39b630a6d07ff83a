"""Storm, an independent model checker, finds our measures in what we write in the PRISM language."""

import pytest
from formula_twins import random_dependent_net

import petrisched as ps

pytestmark = pytest.mark.filterwarnings("ignore:.*(Markov automaton|take time in this chain)")


@pytest.fixture
def check(tmp_path):
    stormpy = pytest.importorskip("stormpy")

    def long_run(net, suffix, names, goal="max"):
        """The number of states, and the rewards."""
        ps.save(net, path := tmp_path / f"net{suffix}")
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        best = "" if "\nctmc\n" in path.read_text() else goal
        properties = stormpy.parse_properties("; ".join(f'R{{"{name}"}}{best}=? [LRA]' for name in names), program)
        model = stormpy.build_model(program, properties)
        return model.nr_states, [stormpy.model_checking(model, each)[model.initial_states[0]] for each in properties]

    return long_run


def workshop(immediate):
    net = ps.Net("work\nshop")
    mu = net.parameter("mu", 2)
    raw, queue, left = net.place("raw", 6), net.place("queue", capacity=3), net.place("left")
    right, on, off = net.place("right"), net.place("on", 1), net.place("off")

    def step(name, speed, priority=1):
        return net.immediate(name, weight=speed, priority=priority) if immediate else net.timed(name, rate=speed)

    2 * raw >> net.timed("arrive", mean=0.7, servers="infinite") >> 2 * queue
    queue >> step("go_left", 1 + queue / 2).inhibited_by(2 * left) >> left
    queue >> step("go_right", 0.5).reads(on) >> right
    3 * queue >> step("rush", 1, 2).inhibited_by(right) >> 3 * right
    left >> net.timed("work", rate=mu, servers=2, output=2) >> raw
    speed = "sqrt(right) + exp(-left) + log(2 + raw) + abs(left - 1) + 2 ^ (-right) + right / 4 + (raw > 2)"
    net.timed("flush", rate=speed, guard="right > 0 and not (left == 1 and right / 2 < 0.75)").transfers(right, raw)
    on >> net.timed("fail", rate=1e-1) >> off >> net.timed("mend", rate="if(queue, mu, 1 / 2)") >> on
    return net


def agrees(check, net, suffix):
    names = [f"tokens_{p}" for p in net.place_names] + [f"throughput_{t}" for t in net.transition_names]
    states, (time, *values) = check(net, suffix, ["time", *names])
    ours = ps.steady_state(net)
    assert states == len(ps.explore(net))
    expected = [*map(ours.mean_tokens.get, net.place_names), *map(ours.throughput.get, net.transition_names)]
    assert [value / time for value in values] == pytest.approx(expected, rel=1e-4, abs=1e-5)
    return time


@pytest.mark.parametrize("suffix", [".prism", ".sm"])
@pytest.mark.parametrize("immediate", [False, True])
def test_steady_state(check, immediate, suffix):
    time = agrees(check, workshop(immediate), suffix)
    assert time < 0.9 if immediate and suffix == ".sm" else time == pytest.approx(1)


def test_random_nets_with_formulas(check):
    compared = 0
    for seed in range(35):
        net = random_dependent_net(seed)[0]
        try:
            ps.steady_state(net)
        except ps.PetrischedError:
            continue
        compared += agrees(check, net, ".prism") == pytest.approx(1)
    assert compared >= 10


@pytest.mark.parametrize("suffix", [".ma", ".nm"])
def test_optimal_throughput(check, suffix):
    net = ps.supervise(ps.load_net("example:two-station"))
    best = ps.OptimalPolicy(net).throughput
    assert best > ps.steady_state(net).output * 1.001
    assert check(net, suffix, ["output", "time"])[1] == pytest.approx([best, 1], rel=1e-4)


def test_any_name_is_safe(check):
    net = ps.Net()
    places = [net.place(name, 1) for name in ("init", "p_init", "a b", "a_b", "9", "fires_t", "S", "Säge\n", "step")]
    for number, name in enumerate(["t", "any", "t 1", "t_1", "module", "旋", "盤", "//", '"']):
        ps.tokens(places[number]) * places[number] >> net.timed(name, rate=1, guard="#init < 9 and #'a b' < 9")
    net.immediate("never", guard="#S > 1")
    for suffix in (".prism", ".sm", ".ma", ".nm"):
        assert check(net, suffix, ["time"])[1] == pytest.approx([1], rel=1e-4)


def test_ranges_are_proved(tmp_path):
    net = ps.Net()
    free, busy, stock = net.place("free", 5), net.place("busy"), net.place("stock")
    2 * free >> net.timed("start", rate=1) >> busy >> (finish := net.timed("finish", rate=1)) >> 2 * free + stock
    with pytest.raises(ps.LimitError, match="none is proved for stock; give those places a capacity"):
        ps.save(net, path := tmp_path / "net.prism")
    finish.inhibited_by(4 * stock)
    ps.save(net, path)
    assert all(line in path.read_text() for line in ("free : [0..5] init 5;", "busy : [0..2]", "stock : [0..4]"))


def test_what_the_language_lacks_is_refused(tmp_path):
    with pytest.raises(ps.ModelError, match="only exponential times"):
        ps.save(ps.load_net("example:machine-repair").with_delays(ps.Deterministic(1)), tmp_path / "net.prism")
    net = ps.Net()
    (here := net.place("here", 1)) >> net.immediate("spin") >> here
    with pytest.raises(ps.ModelError, match="for ever"):
        ps.save(net, tmp_path / "net.nm")
    assert not list(tmp_path.iterdir())


def two_classes(preemptive):
    """One server, and room for one part of each product."""
    stage = [ps.Stage(use="mill", time=1)]
    products = {name: ps.Product(stage, arrivals=1, limit=1, cost=cost) for name, cost in (("A", 5), ("B", 1))}
    return ps.System(products, 1, preemptive=preemptive).to_net()


@pytest.mark.parametrize("suffix", [".ma", ".nm"])
def test_a_decision_may_preempt(check, suffix):
    """With preemptive priority, A is there half of the time and B 0.7 of it. Without, each is there 0.6 of it."""
    assert check(two_classes("mill"), suffix, ["cost", "time"], "min")[1] == pytest.approx([3.2, 1], rel=1e-4)
    assert check(two_classes("mill"), suffix, ["wip"], "max")[1] == pytest.approx([1.2], rel=1e-4)
    assert check(two_classes(()), suffix, ["cost"], "min")[1] == pytest.approx([3.6], rel=1e-4)


@pytest.mark.parametrize("suffix", [".prism", ".sm"])
def test_weights_never_preempt(check, suffix):
    time, cost, preemptions = check(two_classes("mill"), suffix, ["time", "cost", "throughput_A_preempt1"])[1]
    assert (cost / time, preemptions) == pytest.approx((3.6, 0), rel=1e-4)
