import numpy as np
import pytest
from formats.samples import TEXTS

import petrisched as ps

SAMPLE = TEXTS["timenet.xml"]
SERVE = SAMPLE[SAMPLE.index('<exponentialTransition id="0.4"') : SAMPLE.index("<immediateTransition")]


def read(tmp_path, text, **options):
    (tmp_path / "net.xml").write_text(text, encoding="utf-8")
    return ps.load_net(tmp_path / "net.xml", **options)


def served_by(tag, attributes):
    return SAMPLE.replace(SERVE, f'<{tag} id="0.4" {attributes}><label text="serve"/></{tag}>')


def test_delays_are_mean_times_and_measures_come_along(tmp_path):
    weights = np.cumprod([1, 4 / 2 / 1, 3 / 2 / 2, 2 / 2 / 2])
    state = ps.steady_state(read(tmp_path, SAMPLE))
    assert state.measures == pytest.approx({"waiting": weights @ range(4) / weights.sum()})
    assert len(ps.explore(read(tmp_path, SAMPLE, parameters={"K": 2}))) == 3


@pytest.mark.parametrize(
    ("tag", "delay", "expected"),
    [
        ("deterministicTransition", "1.5", ps.Deterministic(1.5)),
        ("generalTransition", "UNIFORM(1,2);", ps.Uniform(1, 2)),
    ],
)
def test_other_times(tmp_path, tag, delay, expected):
    assert read(tmp_path, served_by(tag, f'delay="{delay}"'))["serve"].delay == expected


@pytest.mark.parametrize(("tag", "delay"), [("deterministicTransition", "1"), ("generalTransition", "UNIFORM(1,2)")])
@pytest.mark.parametrize("policy", ["PRD", "PRS"])
def test_a_time_resumes_under_prs(tmp_path, tag, delay, policy):
    net = read(tmp_path, served_by(tag, f'delay="{delay}" preemptionPolicy="{policy}"'))
    assert net["serve"].resume == (policy == "PRS")


def test_a_time_that_repeats_is_refused_with_the_way_forward(tmp_path):
    text = served_by("deterministicTransition", 'delay="1" preemptionPolicy="PRI"')
    with pytest.raises(ps.ModelError, match="line 6.*repeat.*--untimed"):
        read(tmp_path, text)
    assert len(ps.explore(read(tmp_path, text, untimed=True))) == 4


def test_colours_are_refused_by_name(tmp_path):
    with pytest.raises(ps.ModelError, match="coloured nets"):
        read(tmp_path, SAMPLE.replace('netclass="eDSPN"', 'netclass="SCPN"'))
