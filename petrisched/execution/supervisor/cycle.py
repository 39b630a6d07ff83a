"""The cycle time of a timed marked graph: its maximum cycle ratio of time to tokens.

See Ramamoorthy and Ho, "Performance evaluation of asynchronous concurrent systems using Petri nets".
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from petrisched.execution.supervisor.proof import Link

_TOLERANCE = 1e-12


def max_cycle_ratio(links: Sequence[Link], times: Mapping[str, float]) -> tuple[float, list[Link]]:
    """The ratio, and the critical circuit's places from a marked one on. `links` come from `prove_live`.

    Each token is charged the best ratio so far. A circuit that still gains time is slower, and shows as a loop among
    the longest paths. In firing order, one sweep carries those paths from each marked place to the next.
    """
    noise = _TOLERANCE * (sum(map(abs, times.values())) or 1)
    best: list[Link] = []
    ratio = -2 * noise * len(links)

    def ratio_of(circuit: list[Link]) -> float:
        return sum(times[link.source] for link in circuit) / sum(link.tokens for link in circuit)

    longest, last = dict.fromkeys(times, 0.0), dict[str, Link]()
    while True:
        changed = False
        for link in links:
            length = longest[link.source] + times[link.source] - ratio * link.tokens
            if length > longest[link.target] + noise:
                longest[link.target], last[link.target], changed = length, link, True
        if not changed:
            first = next((k for k, link in enumerate(best) if link.tokens), 0)
            return max(ratio, 0), best[first:] + best[:first]
        if found := max(_loops(last), key=ratio_of, default=None):
            best, ratio = found, ratio_of(found)
            longest, last = dict.fromkeys(times, 0.0), {}


def _loops(last: Mapping[str, Link]) -> Iterator[list[Link]]:
    reached_from: dict[str, str] = {}
    for start in last:
        name = start
        while name in last and name not in reached_from:
            reached_from[name], name = start, last[name].source
        if reached_from.get(name) == start:
            loop = [last[name]]
            while loop[-1].source != name:
                loop.append(last[loop[-1].source])
            yield loop[::-1]
