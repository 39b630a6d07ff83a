"""The learned policy for cost, on queueing networks and on plants."""

import json

import numpy as np
import pytest

import petrisched as ps
from petrisched.policies.computed.learning.evidence import controlled
from petrisched.policies.computed.learning.gradient import ScoreTrainer, trainable_queues
from petrisched.policies.computed.learning.network import queues_of
from petrisched.policies.computed.learning.scores import ScoreRule, features_of
from petrisched.policies.computed.learning.values import ValueTrainer


@pytest.fixture(autouse=True)
def _scores_for_small_networks(monkeypatch):
    """Only small ones can be solved exactly."""
    monkeypatch.setattr("petrisched.policies.computed.learning.gradient._FEW_STATES", 0)


def crossing(preemptive=("A", "B"), servers=1, limit=None, load=0.8, **options):
    first = [ps.Stage(use="A", time=0.5 * servers), ps.Stage(use="B", time=1)]
    products = {
        "long": ps.Product(first, arrivals=load, limit=limit),
        "short": ps.Product(first[:1], arrivals=load, limit=limit, cost=1.2),
    }
    return ps.supervise(ps.System(products, {"A": servers, "B": 1}, preemptive=preemptive, **options))


def random_scores(net, seed=0, most=6):
    policy, queues = ps.LearnedPolicy(net, objective="cost", events=100, rounds=1), queues_of(net)
    features, random = features_of(queues), np.random.default_rng(seed)
    weights = random.normal(size=features.forms.shape[::-1])
    policy._scores = ScoreRule(queues, features, weights, random.permutation(len(queues.route)).astype(float), most)
    return policy


KINDS = [{}, {"preemptive": ()}, {"servers": 2}, {"servers": 2, "preemptive": ()}]


def test_scores_reach_the_published_optimum_of_the_criss_cross_network():
    """Dai and Gluzman give 2.829 at these loads."""
    first = [ps.Stage(use="A", time=0.5), ps.Stage(use="B", time=1)]
    products = {"long": ps.Product(first, arrivals=0.6), "short": ps.Product(first[:1], arrivals=0.6)}
    policy = ps.LearnedPolicy(ps.System(products, 1, preemptive=["A", "B"]).to_net(), events=200_000, rounds=4)
    assert policy.objective == "cost"
    assert policy.history[policy.kept] == pytest.approx(2.829, rel=0.005)
    assert policy.history[0] > 1.05 * 2.829


def test_events_that_equal_the_default_are_kept(monkeypatch):
    asked = []
    monkeypatch.setattr(ScoreTrainer, "__init__", lambda _, queues, events, seed: asked.append(events))
    monkeypatch.setattr(ScoreTrainer, "train", lambda *_: (None, (), 0))
    net = ps.load_net("example:criss-cross")
    ps.LearnedPolicy(net, objective="cost", events=200_000)
    ps.LearnedPolicy(net, objective="cost")
    assert asked == [200_000, None]


@pytest.mark.parametrize("kind", KINDS[1:3])
def test_scores_come_near_the_least_cost(kind):
    net = crossing(limit=6, **kind)
    policy = ps.LearnedPolicy(net, objective="cost", events=150_000, rounds=4)
    solution = ps.solve(net, {"optimal": "optimal", "learned": policy}, objective="cost", evaluate="exact")
    assert "scores" in policy.to_data()
    assert -1e-9 <= solution.loss("learned") <= 0.005


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_scores_act_as_the_policy_does(kind):
    """The function is asked in Python, and its answers are played through the net's firing rule."""
    net = crossing(limit=4, **kind)
    policy = random_scores(net)
    runs = [ps.simulate(net, each, time=150, replications=2) for each in (policy, lambda decision: policy(decision))]
    assert runs[0].mean_tokens == pytest.approx(runs[1].mean_tokens)


@pytest.mark.parametrize("kind", KINDS)
def test_the_training_runs_have_the_cost_of_the_net(kind):
    net = crossing(limit=3, **kind)
    policy, trainer = random_scores(net, most=100), ScoreTrainer(queues_of(net), 200_000, 0)
    weights = policy._scores.weights
    weights[1:] = 0  # a station with several servers answers to the others' queues a little later in training
    exact = ps.evaluate(net, policy, objective="cost").performance.cost
    assert trainer.estimate(weights).costs.mean() == pytest.approx(exact, rel=0.02)


def test_one_station_learns_the_c_mu_rule_in_a_net_built_by_hand():
    net, laws = ps.Net(), {"dear": (0.2, 1, 5), "cheap": (0.5, 1, 1)}
    server = net.place("server", tokens=1)
    for name, (arrivals, time, cost) in laws.items():
        queue, busy = net.place(f"{name} queue", cost=cost), net.place(f"{name} busy", cost=cost)
        net.timed(f"{name} in", rate=arrivals) >> queue
        queue + server >> net.immediate(f"{name} start") >> busy
        busy >> net.timed(f"{name} out", mean=time) >> server
    policy = ps.LearnedPolicy(net, objective="cost", events=100_000, rounds=3)
    assert policy.decide({"dear queue": 1, "cheap queue": 2}).sequence == ("dear start",)
    cobham = 5 * 0.2 * (1 + 0.7 / 0.8) + 0.5 * (1 + 0.7 / 0.8 / 0.3)
    assert policy.history[policy.kept] == pytest.approx(cobham, rel=0.02)


def test_other_plants_are_no_queueing_networks():
    assert queues_of(crossing()) is not None
    assert queues_of(crossing(failures={"B": {"up": 50, "down": 1}})) is None
    assert queues_of(ps.Line(["A", "B", "A"], times=[1, 1, 1], buffers=2).to_net()) is None
    for stage in (ps.Stage(use="A", time=1, batch=2), ps.Stage(use="A", hold="B", time=1), ps.Stage(["A", "B"], 1)):
        assert queues_of(ps.System({"P": ps.Product([stage], arrivals=0.1)}, 2).to_net()) is None


def test_small_limits_are_left_to_the_general_method(monkeypatch):
    monkeypatch.undo()
    assert [trainable_queues(crossing(limit=limit)) is None for limit in (10, 100, None)] == [True, False, False]


def test_scores_are_saved_and_checked(tmp_path):
    net, path = crossing(), tmp_path / "policy.json"
    ps.save_policy(policy := random_scores(net), path)
    again = ps.load_policy(path, net)
    runs = [ps.simulate(net, each, time=300, replications=2).mean_tokens for each in (policy, again)]
    assert runs[0] == runs[1]
    assert (again.objective, again.history) == ("cost", policy.history)
    path.write_text(json.dumps(json.loads(path.read_text())).replace('"weights": [', '"weights": [1, ', 1))
    with pytest.raises(ps.ModelError, match=r"policy\.json.*do not fit"):
        ps.load_policy(path, net)


def test_an_overloaded_network_and_an_unknown_objective_are_refused():
    with pytest.raises(ps.UnstableError):
        ps.LearnedPolicy(crossing(load=1.1), objective="cost")
    with pytest.raises(ps.ModelError, match="objective"):
        ps.LearnedPolicy(crossing(), objective="costs")


def test_values_come_near_the_least_cost_with_set_ups_batches_and_failures():
    products = {
        "a": ps.Product([ps.Stage(use="m", time=1, setup="a")], arrivals=0.3, limit=4, cost=3),
        "b": ps.Product([ps.Stage(use="m", time=1.5, setup="b", batch=2)], arrivals=0.4, limit=5),
    }
    net = ps.supervise(ps.System(products, 1, setups={"m": 1}, failures={"m": {"up": 20, "down": 2}}))
    learned = {"kind": "learned", "events": 20_000, "rounds": 4, "start": "lbfs"}
    solution = ps.solve(net, {"optimal": "optimal", "learned": learned, "lbfs": "lbfs"}, objective="cost")
    assert solution.loss("learned") < 0.005 < solution.loss("lbfs")


@pytest.mark.parametrize(("gain", "wins"), [(-0.003, False), (0.003, True)])
def test_a_round_needs_evidence_to_replace_the_rule(gain, wins):
    """One run tells the means only to 0.002, and would often get the order wrong."""
    trainer = ValueTrainer(crossing(limit=2), "cost", False, 100, 0)
    for seed in range(20):
        random = np.random.default_rng(seed)
        trainer.estimate = lambda mean, *_, random=random: random.normal(mean, 0.01, 24)
        assert trainer.race([1.005 + 2 * gain, 0.995, 1.005], 0, [1, 2], None)[1] == wins


def test_a_control_variate_takes_out_what_it_explains():
    noise = np.random.default_rng(0).normal(size=30)
    assert controlled(5 + noise, -noise) == pytest.approx(5)
    assert controlled(5 + noise, noise) == pytest.approx(5 + noise)
