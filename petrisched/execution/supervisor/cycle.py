"""The cycle time of a supervisor's marked graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from petrisched.execution.supervisor.proof import Link
from petrisched.scheduling import TimedArc, fraction
from petrisched.scheduling import max_cycle_ratio as ratio_of_arcs


def max_cycle_ratio(links: Sequence[Link], times: Mapping[str, float]) -> tuple[float, list[Link]]:
    """The ratio, and the critical circuit's places from a marked one on. `links` come from `prove_live`."""
    index = {name: k for k, name in enumerate(times)}
    arcs = [TimedArc(index[k.source], index[k.target], fraction(times[k.source]), k.tokens) for k in links]
    found = ratio_of_arcs(len(index), arcs)
    assert found is not None, "a live marked graph has a token on every circuit"
    circuit = [links[k] for k in found[1]]
    first = next((k for k, link in enumerate(circuit) if link.tokens), 0)
    return float(found[0]), circuit[first:] + circuit[:first]
