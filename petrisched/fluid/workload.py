"""The linear program (LP) that spreads the work of a net's sources over its resources.

It is the static planning problem of Harrison, "Brownian models of open processing networks: canonical representation
of workload". It leaves out whatever can only slow a net down, so no policy gets by with smaller loads.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from petrisched._support.arrays import Flags, Floats, Sparse
from petrisched._support.solvers import LinearProgram
from petrisched.errors import StructureError
from petrisched.fluid.limits import race_shares, restarting
from petrisched.net import NO_LIMIT, Net, NetArrays, Role
from petrisched.structure import Accounts, accounts

_EFFORT = 200_000
"""The transitions of a net, times the LPs that are spent on finding its semiflows or on evening out its loads."""
_NOISE = 1e-9


def unlimited_sources(net: Net) -> Floats:
    """The rate of each timed transition that adds tokens and that nothing can stop or slow down; 0 for the others."""
    arrays, start = net.arrays, net.initial_fluid
    varies = np.bincount(arrays.place[(arrays.change != 0) | arrays.variable], minlength=len(start)) > 0
    held = start[arrays.place]
    stops = np.where(varies[arrays.place], _conditions(arrays), (held < arrays.least) | (held > arrays.most))
    servers, takes = arrays.servers.copy(), arrays.taken > 0
    np.minimum.at(servers, arrays.transition[takes], held[takes] // arrays.taken[takes])
    free = arrays.timed & ~arrays.dependent & ~_having(arrays, stops) & _having(arrays, arrays.change > 0)
    return np.where(free, arrays.rate, 0) * np.where(servers < np.inf, servers, 0)


def _conditions(arrays: NetArrays) -> Flags:
    return (arrays.least > 0) | (arrays.most < NO_LIMIT)


def _having(arrays: NetArrays, entries: Flags) -> Flags:
    return np.bincount(arrays.transition[entries], minlength=arrays.shape[1]) > 0


def constant_incidence(net: Net) -> Sparse:
    """With empty rows for the places that have an arc that depends on the marking."""
    arrays = net.arrays
    return arrays.matrix(arrays.change * ~np.isin(arrays.place, arrays.place[arrays.variable])).astype(float)


class Pool(NamedTuple):
    """Units that are shared. `usage` is the share of them that one unit of a variable of the LP takes."""

    name: str
    usage: Mapping[int, float]
    is_resource: bool = False


class Loads(NamedTuple):
    """One for each pool, and which pools no other choice of routes could relieve."""

    levels: Floats
    forced: Flags


class Workload:
    """The variables are the flows, in units of the fastest source, and then the mean tokens that these flows need.

    `balanced` are the places whose tokens must not pile up, and `essential` those of them that hold parts.
    """

    def __init__(self, net: Net, sources: Floats) -> None:
        net.arrays.require_no_place_delays()
        self.net, self.sources, self.unit = net, sources, float(sources.max())
        arrays, self.incidence = net.arrays, constant_incidence(net)
        self.accounts: Accounts | None = None
        with suppress(StructureError):
            self.accounts = accounts(net)
        # A place that nothing takes from only counts, unless it was given the role of holding parts.
        self.balanced = self.essential = np.bincount(arrays.place[arrays.change < 0], minlength=arrays.shape[0]) > 0
        if self.accounts:
            self.essential = (self.accounts.parts > 0) & (self.balanced | [bool(place.role) for place in net.places])
            self.balanced = self.balanced | self.essential
        self.paced = arrays.timed & (arrays.rate > 0) & ~restarting(net) & (sources == 0)
        self.pools = [*self._resources(), *self._semiflows(), *self._servers()]
        self.laws, self.least = self._laws()

    def _laws(self) -> tuple[Sparse, Floats]:
        """Little's law at each timed transition, and the ratios of races, as `least <= laws @ x <= 0`."""
        arrays, (places, transitions) = self.net.arrays, self.net.arrays.shape
        entries = np.flatnonzero(self.paced[arrays.transition] & (arrays.taken > 0))
        owner, rows = arrays.transition[entries], np.arange(len(entries))
        needed = arrays.taken[entries] * self.unit / arrays.rate[owner]
        used = sparse.csr_array((needed, (rows, owner)), (len(rows), transitions))
        held = sparse.csr_array((np.ones(len(rows)), (rows, arrays.place[entries])), (len(rows), places))
        # Where every token is always being served, the law is an equation. That ties failures to the time at work.
        conditions = np.bincount(arrays.transition[_conditions(arrays)], minlength=transitions)
        is_exact = ((conditions == 1) & np.isinf(arrays.servers) & ~arrays.dependent)[owner]
        is_exact &= (arrays.least[entries] == 1) & (arrays.most[entries] == NO_LIMIT)
        (leader, share), each = race_shares(self.net), sparse.eye_array(transitions, format="csr")
        races = (each - sparse.diags_array(share / share[leader]) @ each[leader])[leader != np.arange(transitions)]
        laws = sparse.block_array([[used, -held], [races, None]], format="csr")
        return laws, np.append(np.where(is_exact, 0, -np.inf), np.zeros(races.shape[0]))

    def _resources(self) -> Iterator[Pool]:
        if self.accounts is None:
            return
        resources, first = self.accounts.resource_table, len(self.net.transitions)
        holders: dict[int, dict[int, float]] = {key: {} for key in resources}
        for place, bundle in self.accounts.held.items():
            for key, count in bundle.items():
                holders[key][place] = count
        for key, counts in holders.items():
            if (units := resources[key].units) > 0:
                usage = {first + place: count / units for place, count in counts.items()}
                yield Pool(resources[key].name, usage, is_resource=True)

    def _semiflows(self) -> Iterator[Pool]:
        """Monitors, and resources that the net does not call so: the P-semiflow of the fewest tokens through each."""
        net, start, arrays = self.net, self.net.initial_fluid, self.net.arrays
        named = {k for each in self.accounts.resource_table.values() for k in each.free} if self.accounts else ()
        marked = [
            place.index
            for place in net.places
            if start[place.index] and place.index not in named and place.role in (None, Role.MONITOR, Role.IDLE)
        ]
        most, seen = np.full(len(start), np.inf), set[bytes]()
        most[arrays.place[arrays.variable]] = 0
        for place in marked[: _EFFORT // len(net.transitions)]:
            least = np.eye(1, len(start), place)[0]
            if most[place] and self._is_taken(place):
                found = LinearProgram(-start - 1e-6, self.incidence.T, (0, 0), (least, most)).solve()
                if found.status == "optimal" and (support := found.x > _NOISE).tobytes() not in seen:
                    seen.add(support.tobytes())
                    shares = found.x / (found.x @ start)
                    usage = {len(net.transitions) + int(k): shares[k] for k in np.flatnonzero(support)}
                    yield Pool(net.place_names[place], usage)

    def _is_taken(self, place: int) -> bool:
        return bool(self.net.arrays.taken[self.net.arrays.place == place].any())

    def _servers(self) -> Iterator[Pool]:
        arrays = self.net.arrays
        for k in np.flatnonzero(self.paced & (arrays.servers < np.inf)).tolist():
            yield Pool(self.net.transition_names[k], {k: self.unit / (arrays.rate[k] * arrays.servers[k])})

    def program(self, balanced: Flags, rates: Floats) -> tuple[Sparse, tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The steady flows at these rates of the sources: the matrix, and the bounds of its rows and columns."""
        places = len(balanced)
        matrix = sparse.vstack([sparse.hstack([self.incidence, sparse.csr_array((places, places))]), self.laws])
        rows = np.append(np.zeros(places), self.least), np.pad(np.where(balanced, 0, np.inf), (0, len(self.least)))
        least = np.pad(rates / self.unit, (0, places))
        return matrix, rows, (least, np.where(least > 0, least, np.inf))

    def usage(self, pools: list[Pool]) -> Sparse:
        """The share of each pool (row) that one unit of each variable takes."""
        usage = sparse.lil_array((len(pools), sum(self.net.arrays.shape)))
        for row, pool in enumerate(pools):
            usage[row, list(pool.usage)] = list(pool.usage.values())
        return usage.tocsr()

    def growing(self, rates: Floats) -> Flags:
        """Places that must gain tokens at these rates of the sources, however many resources there are."""
        matrix, rows, (least, most) = self.program(np.zeros_like(self.essential), rates)
        gain = np.pad(-(self.essential @ self.incidence), (0, len(self.essential)))
        found = LinearProgram(gain, matrix, rows, (least, most)).solve()
        if found.status != "optimal":
            return np.zeros_like(self.essential)
        return self.essential & (self.incidence @ found.x[: len(rates)] > 10 * _NOISE)

    def loads(self, balanced: Flags, down_to: float = 0.0) -> Loads | None:
        """Makes the highest load least, then the next, until one is below `down_to`. None if no flow balances."""
        matrix, rows, columns = self.program(balanced, self.sources)
        count, width = len(self.pools), matrix.shape[1]
        usage = self.usage(self.pools)
        # One more variable is the level. Each pool has a row that holds it to that, and one for when it is settled.
        whole = sparse.block_array([[matrix, None], [usage, -np.ones((count, 1))], [usage, None]])
        lower, ceilings = np.append(rows[0], np.full(2 * count, -np.inf)), np.full(count, np.inf)

        def upper() -> Floats:
            return np.concatenate([rows[1], np.where(ceilings < np.inf, np.inf, 0), ceilings])

        bounds = np.append(columns[0], 0), np.append(columns[1], np.inf)
        program = LinearProgram(-np.eye(1, width + 1, width)[0], whole, (lower, upper()), bounds)
        if (found := program.solve()).status != "optimal":
            return None
        for _ in range(max(_EFFORT // width, 2)):
            if (level := found.x[width]) < max(down_to, _NOISE):
                break
            ceilings[found.row_prices[len(rows[0]) :][:count] > _NOISE] = level * (1 + _NOISE)
            program.set_row_bounds(lower, upper())
            if (following := program.solve()).status != "optimal":
                break
            found = following
        if not down_to:
            # Below the last level, a vertex may put work where none is needed.
            bounds[1][width] = found.x[width] * (1 + _NOISE)
            lean = LinearProgram(np.append(-usage.sum(axis=0), 0), whole, (lower, upper()), bounds).solve()
            found = lean if lean.status == "optimal" else found
        return Loads(np.maximum(usage @ found.x[:width], 0), ceilings < np.inf)
