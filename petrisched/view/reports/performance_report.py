"""The sections of a report on one policy's `Performance`: the resources' time, and the products."""

from __future__ import annotations

from petrisched.structure import Performance
from petrisched.view.reports.figures import measured
from petrisched.view.reports.markup import Content, meter, section, short_grid, tag

_SHARES = {
    "utilization": ("Working", "busy"),
    "setup": ("Set-up", "setup"),
    "repair": ("Repair", "repair"),
    "blocking": ("Held", "blocked"),
    "idle": ("Idle", "idle"),
}
_PRODUCTS = {"throughput": "Throughput", "wip": "WIP", "flow_time": "Flow time", "lost": "Lost arrivals"}


def resources_section(performance: Performance, policy: str) -> Content:
    if not performance.idle:
        return None
    every = {key: getattr(performance, key) for key in _SHARES}
    shares = {key: own for key, own in every.items() if key in ("utilization", "idle") or any(own.values())}
    # A line's slots only hold parts, so its servers come first.
    names = sorted(performance.idle, key=lambda name: (name.endswith(".slots"), performance.idle[name]))
    rows = [
        [
            name,
            *(f"{own[name]:.1%}" for own in shares.values()),
            meter(**{_SHARES[key][1]: own[name] for key, own in shares.items() if key != "idle"}),
        ]
        for name in names
    ]
    header = [[tag(f"span.swatch {_SHARES[key][1]}"), _SHARES[key][0]] for key in shares]
    error = max(error for key in shares for error in performance.errors[key].values())
    if performance.confidence:
        trust = f"They are simulated; the widest {performance.confidence:.0%} interval is ± {100 * error:.2g} points."
    else:
        trust = "They are exact to the digits shown." if error < 5e-5 else f"They are within {100 * error:.1g} points."
    held = " A unit is held when a part has it and is not in process, as when it cannot move on." * (
        "blocking" in shares
    )
    return section(
        "Where the resources' time goes",
        tag("p", "Under ", tag("strong", policy), ", as shares of all units' time:"),
        tag("div.shares", short_grid(["Resource", *header, ""], rows, range(1, len(shares) + 1))),
        tag("p.note", trust + held),
    )


def products_section(performance: Performance, policy: str) -> Content:
    if len(performance.products) < 2 and not performance.lost:
        return None
    keys = [key for key in _PRODUCTS if key != "lost" or performance.lost]
    errors = performance.errors["products"]
    rows = [
        [name, *(measured(own[key], errors[name][key], performance) for key in keys)]
        for name, own in performance.products.items()
    ]
    return section(
        "Products",
        tag("p", "Under ", tag("strong", policy), ", in parts, with rates for each unit of time:"),
        short_grid(["Product", *map(_PRODUCTS.__getitem__, keys)], rows, range(1, len(keys) + 1)),
    )
