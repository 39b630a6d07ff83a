"""Every command that takes a net gives an answer, or one message whose reason is true of the net."""

import json
import re
import shlex
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import net_shapes
import networkx as nx
import pytest
from twins import Game
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app
from petrisched.net import evaluate

SIMULATE = "simulate --time 5 --warmup 1 --replications 2"
RULES = ("fbfs", "lbfs", "spt-fbfs", "spt-lbfs", "max-pressure", "fifo", "lwnq-fbfs", "lwnq-lbfs", "lwnq-fifo")
PLAIN = (
    "analyze",
    "control -o live.pnml",
    *(f"draw -o net.svg --layout {layout}" for layout in ("auto", "arcs", "bands")),
    "draw -o net.svg --states",
    *(f"convert -o net.{kind}" for kind in ("pnml", "xml", "pnpro")),
    "steady",
    "transient --time 1",
    SIMULATE,
    "trajectory --until 2",
    "relax",
    "solve --out results --precision 0.5",
    "decide --policy fluid",
)
POLICIES = ("optimal", "fluid", "fluid-delay", "learned", "ndp", "genetic", *RULES)


class FormulaGame(Game):
    """Works the formulas out in Python. One that is undefined disables its transition, and is noted."""

    fails = False

    def result(self, marking, t):
        def value(formula, otherwise):
            counts = dict(zip(self.names, marking, strict=True))
            return otherwise if formula is None else evaluate(formula, self.net.parameters.get, counts.get)

        for arc in self.net.arcs:
            if arc.transition == t.name and arc.formula is not None:
                self.arcs[t.name, arc.kind][self.names.index(arc.place)] = int(value(arc.formula, None))
        after = super().result(marking, t)
        try:
            return after if after is not None and value(t.guard, True) and value(t.formula, 1) else None
        except ps.ModelError:
            self.fails = True
            return None


class Facts:
    """What a plain search knows of a small net."""

    def __init__(self, net):
        self.has_variable_arcs = any(arc.formula is not None for arc in net.arcs)
        self.has_rate_formulas = any(t.formula is not None for t in net.transitions)
        guarded = any(t.guard is not None for t in net.transitions)
        self.has_formulas = self.has_variable_arcs or self.has_rate_formulas or guarded
        self.net, self.game = net, FormulaGame(net) if self.has_formulas else Game(net)
        self.has_fraction = any(place.tokens % 1 for place in net.places)
        self.timed = any(t.timed for t in net.transitions)
        self.exponential = not any(t.delay for t in net.transitions)
        self.tests_places = any(arc.kind in ("read", "inhibitor") for arc in net.arcs)
        fed = {arc.transition for arc in net.arcs if arc.kind == "input"}
        self.has_immediate_source = any(not t.timed and t.name not in fed for t in net.transitions)
        self.has_immediate_pump = not self.has_variable_arcs and any(
            not t.timed and (net.flow[:, t.index] >= 0).all() for t in net.transitions
        )
        self.has_output = any(t.output for t in net.transitions)
        self.priorities = len({t.priority for t in net.transitions if not t.timed}) > 1

    @cached_property
    def graph(self):
        """None if the net has over 500 markings, which of these nets only the unbounded ones have."""
        order, seen = [self.game.start], {self.game.start}
        for marking in order:
            order += (fresh := set(self.game.moves(marking).values()) - seen)
            seen |= fresh
            if len(seen) > 500:
                return None
        return self.game.graph()

    @cached_property
    def endings(self):
        """The transitions of each set of markings that cannot be left."""
        closed = () if self.graph is None else nx.attracting_components(self.graph)
        return [{t for _, _, t in self.graph.out_edges(markings, keys=True)} for markings in closed]

    @property
    def live(self):
        return self.graph is not None and all(
            ending and len(ending) == len(self.net.transitions) for ending in self.endings
        )

    @property
    def has_failing_formula(self):
        return self.has_formulas and self.graph is not None and self.game.fails

    @property
    def may_take_no_time(self):
        return self.graph is None or any(ending and not any(t.timed for t in ending) for ending in self.endings)


TIMED = "steady|transient|simulate|trajectory|relax|solve|decide"
BY_FLUID = "trajectory|policy fluid"
BY_STAGES = f"layout bands|policy (learned|ndp|genetic|{'|'.join(RULES)})"

# The commands, words of the message, and what must be true of the net.
REFUSALS = [
    (TIMED, "has no timed transition", lambda f: not f.timed),
    (TIMED, "is unstable:", lambda f: f.graph is None),
    (TIMED, "timeless trap", lambda f: f.may_take_no_time),
    (
        "control|states|steady|transient|simulate|relax|solve|decide",
        "is unbounded( if times are ignored)?:",
        lambda f: f.graph is None,
    ),
    ("control|solve|decide", "deadlocks after|can cease to fire|cannot be made live", lambda f: not f.live),
    ("policy (learned|genetic)", "deadlocks under", lambda f: set() in f.endings),
    ("fluid-delay", "past the limit", lambda f: max(f.game.start) > 1000),
    ("trajectory", "needs no tokens, so its flow has no bound", lambda f: f.has_immediate_source),
    ("relax|solve|decide|policy", "does not say which transition finishes", lambda f: not f.has_output),
    ("relax|solve|decide|policy fluid", "the relaxation is unbounded", lambda f: f.has_immediate_pump),
    ("steady|transient|policy (optimal|ndp)", "is not exponential", lambda f: not f.exponential),
    ("steady", "several fixed times at once", lambda f: not f.exponential),
    ("net.xml", "PIPE has no Deterministic", lambda f: not f.exponential),
    ("trajectory", "arcs of .* have no meaning for fluid", lambda f: f.tests_places),
    ("trajectory", "priorities .* have no meaning for fluid", lambda f: f.priorities),
    ("", r"'serve', in the marking .*q.*: its rate, .* is undefined", lambda f: f.has_failing_formula),
    ("control|states|steady|transient|simulate|solve|decide", "starts with a fraction", lambda f: f.has_fraction),
    (BY_FLUID, "ha(s|ve) an arc that depends on the marking", lambda f: f.has_variable_arcs),
    (
        BY_FLUID,
        "(ha(s|ve) a rate or weight that|the weight of .*) depends on the marking",
        lambda f: f.has_rate_formulas,
    ),
    ("trajectory", "ha(s|ve) a guard", lambda f: any(t.guard is not None for t in f.net.transitions)),
    ("relax", "can be interrupted and its time is not exponential", lambda f: f.has_formulas and not f.exponential),
    ("solve", "no policy suits", lambda f: f.has_variable_arcs and (f.graph is None or not f.exponential)),
    (BY_STAGES, "is not a system of parts that hold resources", lambda f: f.net.name not in SYSTEMS),
    (BY_STAGES, "has no operations", lambda f: f.net.name not in WORKING_SYSTEMS),
]
WORKING_SYSTEMS = {"cell", "fixed times", "crossing", "open queues", "open station", "only timed", "timed sequence"}
WORKING_SYSTEMS |= {"rate formula", "weight formula", "guard"}
SYSTEMS = WORKING_SYSTEMS | {"no resources", "only immediate", "dead end", "source", "sequence", "ring"}


def check(facts, line, as_json):
    """What is wrong with the command's outcome, if anything."""
    command, *options = shlex.split(line)
    result = CliRunner().invoke(
        app, [command, "model.py", *options, *["--json"] * as_json], "{}\n", catch_exceptions=False
    )
    if result.exit_code:
        message = result.stderr
        reasons = (holds for where, words, holds in REFUSALS if re.search(where, line) and re.search(words, message))
        is_one_message = (result.exit_code, result.stdout, message.count("\n")) == (2, "", 1) and "model.py" in message
        return None if is_one_message and any(holds(facts) for holds in reasons) else message
    if as_json or command == "decide":
        assert json.loads(result.stdout, parse_constant=pytest.fail)
    assert result.stdout.strip()
    assert not re.search(r"\bnan\b|encountered in", result.output)
    if command == "draw":
        assert ElementTree.parse("net.svg").getroot().tag.endswith("svg")
    elif command == "control":
        stops = ps.analyze(ps.load_net("live.pnml"), only="states").to_dict()["deadlock"]
        assert not stops or not facts.net.transitions
    elif command == "convert":
        back = Facts(ps.load_net(options[-1])).graph
        assert (back is None, len(back or ())) == (facts.graph is None, len(facts.graph or ()))
    return None


def faults(source, lines, turn):
    """The commands take turns at text and JSON, so that each meets both on some of the nets."""
    Path("model.py").write_text(f"from net_shapes import *\nnet = {source}\n")
    facts = Facts(eval(source, vars(net_shapes)))
    found = {line: check(facts, line, as_json=(turn + k) % 2) for k, line in enumerate(lines)}
    return "".join(f"{line}: {fault}" for line, fault in found.items() if fault is not None)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("turn", "shape"), list(enumerate(net_shapes.SHAPES)))
def test_every_command_on_every_shape(turn, shape):
    policies = [f"{SIMULATE} --policy {POLICIES[(3 * turn + k) % len(POLICIES)]}" for k in range(3)]
    assert faults(f"SHAPES[{shape!r}]()", [*PLAIN, *policies], turn) == ""


@pytest.mark.parametrize("seed", range(15))
def test_every_command_on_random_nets(seed):
    assert faults(f"arbitrary({seed})", [*PLAIN, f"{SIMULATE} --policy {POLICIES[seed % len(POLICIES)]}"], seed) == ""


def test_a_long_sequence_and_a_wide_fork_pass_no_limit_of_python():
    ring = net_shapes.sequence(1200, ":1", closed=True)
    assert ps.analyze(ring).behaviour.markings == 1200
    assert ps.steady_state(ring).throughput["t0"] == pytest.approx(1 / 1200)
    assert ps.supervise(ring).monitors == ()
    assert ring.draw().dot.count(" -> ") == 2398
    found = ps.analyze(net_shapes.fork(600), only="states", reach=["end == 2"], max_markings=1000)
    assert (found.reachable, found.partial_behaviour.bounded) == ({"end == 2": None}, True)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ("", 0),
        ("--only states", 0),
        ("--reach 'stock == 9'", 0),
        ("--reach 'idle == 2'", 1),
        ("--reach 'stock == 900' --max-markings 100", 2),
    ],
)
def test_the_exit_status_of_analyze_on_an_unbounded_net(options, status):
    ps.save(net_shapes.SHAPES["unbounded"](), "net.pnml")
    result = CliRunner().invoke(app, shlex.split(f"analyze net.pnml --json {options}"))
    got = json.loads(result.stdout)
    assert (result.exit_code, got["unbounded_places"], list(got["omitted"])) == (status, ["stock"], ["behaviour"])
    assert bool(got["undecided"]) == ("cannot decide" in result.stderr) == (status == 2)
