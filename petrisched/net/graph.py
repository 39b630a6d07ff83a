"""The net as a NetworkX graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx

    from petrisched.net.net import Net


def to_networkx(net: Net) -> nx.MultiDiGraph:
    import networkx as nx

    graph = nx.MultiDiGraph(name=net.name)
    for p in net.places:
        attributes = {"tokens": p.tokens, "role": p.role and str(p.role), "capacity": p.capacity, "stage": p.stage}
        attributes |= {key: getattr(p, key) for key in ("product", "parts", "cost", "resource", "delay")}
        attributes["delay"] = attributes["delay"] or None
        graph.add_node(p.name, kind="place", bipartite=0, **{k: v for k, v in attributes.items() if v is not None})
    for t in net.transitions:
        if t.timed:
            graph.add_node(t.name, kind="timed", bipartite=1, rate=t.rate, servers=t.servers, output=t.output)
        else:
            graph.add_node(t.name, kind="immediate", bipartite=1, weight=t.weight, priority=t.priority, output=t.output)
        stated = {"rate" if t.timed else "weight": t.formula, "guard": t.guard}
        graph.nodes[t.name].update({key: str(formula) for key, formula in stated.items() if formula is not None})
        graph.nodes[t.name].update({key: True for key in ("optional", "resume") if getattr(t, key)})
    for arc in net.arcs:
        ends = (arc.transition, arc.place) if arc.kind == "output" else (arc.place, arc.transition)
        graph.add_edge(
            *ends, key=arc.kind, kind=arc.kind, weight=arc.weight if arc.formula is None else str(arc.formula)
        )
    return graph
