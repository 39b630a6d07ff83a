"""Small files, random nets, and a description of a net that two equal nets share."""

import random
import re

import pytest

import petrisched as ps
from petrisched import load_net
from petrisched.net.formulas.parser import parse

SUFFIXES = (".pnml", ".xml", ".pnpro")
NAMES = (
    *("p", "p_2", "P", "<script>", "a & b", '"quoted"', "it's", "é", "e", "機械", "two words", " padded ", "tab\there"),
    *(
        "line\nbreak",
        "cr\r",
        "bell\x07",
        "\\u0041",
        "]]>",
        "1st",
        "loc",
        "Min",
        "N",
        "page",
        "arc",
        "p_room",
        "a,b",
        "#p",
    ),
    *("__x", "\ud800", "😀", "Default"),
)


def pnml(body, net='id="n"'):
    return f"<pnml>\n<net {net}>\n{body}\n</net>\n</pnml>"


def pnpro(nodes, edges="", after=""):
    page = f'<gspn name="n"><nodes>\n{nodes}\n</nodes><edges>\n{edges}\n</edges></gspn>'
    return f'<project name="x" version="121">\n{page}{after}</project>'


def labels(**values):
    return "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())


def read(folder, content, parameters=None, **options):
    path = folder / "model.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_net(path, parameters, **options)


def refusal(folder, content, parameters=None, **options):
    with pytest.raises(ps.ModelError) as caught:
        read(folder, content, parameters, **options)
    message = str(caught.value)
    assert message.startswith(f"{folder / 'model.txt'}, line ")
    assert message.count("model.txt") == 1
    return message.partition("model.txt, ")[2]


def edit(path, old, new):
    text, count = re.subn(old, new, path.read_text(encoding="utf-8"), count=1, flags=re.DOTALL)
    assert count
    path.write_text(text, encoding="utf-8")


def as_other_tools_see(path):
    edit(path, r'<(toolspecific(?= tool="petrisched")|petrisched).*</\1>', "")
    return load_net(path)


def arcs_of(net):
    return [(arc.kind, arc.place, arc.transition, arc.weight) for arc in net.arcs]


def facts(net):
    places = [
        (p.name, p.tokens, p.role, p.capacity, p.stage, None if p.constraint is None else str(p.constraint))
        for p in net.places
    ]
    transitions = [(t.name, t.rate, t.delay, t.servers, t.weight, t.priority, t.output) for t in net.transitions]
    labels = [(p.product, p.parts, p.cost, p.resource) for p in net.places]
    manners = [(t.optional, t.resume) for t in net.transitions]
    return net.name, list(net.parameters.items()), places, transitions, arcs_of(net), labels, manners


def random_net(seed, suffix):
    """A net that uses anything the format accepts."""
    rng = random.Random(seed)
    net = ps.Net(rng.choice(NAMES))
    first, second = rng.sample(NAMES, 2)
    n, mu = net.parameter(first, 2), net.parameter(second, 0.3)
    double = net.parameter("double", 2 * n)
    plain = rng.random() < 0.25

    def count():
        return rng.choice([1, 1, 1, 2, 3, n, n + 1, double - 1, double / 2, n**2])

    def real():
        root = parse("sqrt(double) - 1/3")
        return rng.choice([1, 0.1, 1 / 3, 1e-9, 2e22, mu, mu, 1 / n, n / double, mu * (3 - mu) / 7, -mu + 1, root])

    names = rng.sample(NAMES, 11)
    places = [
        net.place(
            name,
            rng.choice([0, count()]),
            role=rng.choice([None, *ps.Role]),
            stage=rng.choice([None, *NAMES]),
            capacity=rng.choice([None, None, None, 4, 2 * n + 1]),
            product=rng.choice([None, rng.choice(NAMES)]),
            parts=rng.choice([None, 0, count()]),
            cost=rng.choice([None, 0, real()]),
            resource=rng.choice([None, rng.choice(names)]),
        )
        for name in names[: rng.randint(1, 5)]
    ]
    for name in names[5 : rng.randint(5, 10)]:
        output = rng.choice([0, 0, 1, -2.5, mu])
        servers = rng.choice([1, "single", "infinite", count()])
        shapes = [ps.Deterministic(0.7), ps.Uniform(0, 1 / 3), ps.Erlang(3, 0.7), ps.Lognormal(2, 0.5)]
        special = rng.random() < 0.3
        if plain:
            transition = net.immediate(name, output=output, optional=special)
        elif (draw := rng.random()) < 0.4 and special:
            transition = net.immediate(name, weight=real(), output=output, optional=True)
        elif draw < 0.4:
            transition = net.immediate(name, weight=real(), priority=count(), output=output)
        elif draw < 0.8 or suffix == ".xml":
            transition = net.timed(name, **{rng.choice(["rate", "mean"]): real()}, servers=servers, output=output)
        elif suffix == ".pnpro":
            transition = net.timed(name, delay=rng.choice(shapes[:3]), resume=special)
        else:
            transition = net.timed(name, delay=rng.choice(shapes), servers=servers, resume=special)
        for _ in range(rng.randint(0, 6)):
            kind, place = rng.choice(["input", "output", "output", "inhibitor", "read"]), rng.choice(places)
            allowed = kind != "read" or transition.servers == 1 or suffix == ".pnml"
            if allowed and (kind, place.name, name) not in net._arcs:
                net.add_arc(kind, place, transition, count())
    filled = {arc.place for arc in net.arcs if arc.kind == "output" and net[arc.transition].timed}
    if (counted := [place for place in places if place.name not in filled][:2]) and rng.random() < 0.6:
        monitor = net.monitor(names[10], sum(count() * place for place in counted) <= rng.choice([900, 300 * n]))
        net.place("after the monitor")
        if net.transitions and rng.random() < 0.3:
            net.transitions[0].inhibited_by(3 * monitor)
            return net.copy()  # a copy has the flow through its monitors last, as a loaded net does
    return net
