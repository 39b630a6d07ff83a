"""The solver of the largest chains, on small ones whose distribution is known."""

import numpy as np
import pytest
from models import closed_network
from scipy import sparse

import petrisched as ps
from petrisched.markov.ctmc.chain import Chain
from petrisched.markov.ctmc.solvers import balance
from petrisched.markov.ctmc.solvers.slices import Slices, sliced
from petrisched.markov.ctmc.tangible_chain import TangibleChain


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(balance, "_WORTH_SLICING", 0)
    monkeypatch.setattr(balance, "_WORTH_TWO_CORES", 0)


def ring(rates, jobs):
    """The chain, and its product form."""
    space = ps.explore(closed_network(rates, jobs))
    weights = np.prod((min(rates) / np.array(rates)) ** space.to_array(), axis=1)
    return TangibleChain(space).chain, weights / weights.sum()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8, 1e-11])
@pytest.mark.parametrize("rates", [[1, 2, 3, 1.5, 2.5], [1, 1, 1, 1, 1], [0.01, 300, 0.02, 1, 0.015]])
def test_a_ring_is_within_the_bound_of_its_product_form(rates, tolerance):
    chain, exact = ring(rates, 14)
    assert sliced(chain) is not None
    mass, error = balance.iterate_balance(chain, tolerance, 400)
    assert np.abs(mass - exact).sum() <= error <= tolerance


def test_double_precision_takes_over_where_single_fails(monkeypatch):
    def too_coarse(self):
        return self._replace(table=self.table.astype(np.float32), stays=np.float32(0.9) * self.stays.astype(np.float32))

    monkeypatch.setattr(Slices, "in_single_precision", too_coarse)
    chain, exact = ring([1, 1.1, 1.2, 0.9, 1], 14)
    mass, error = balance.iterate_balance(chain, 1e-8, 400)
    assert np.abs(mass - exact).sum() <= error <= 1e-8


def test_a_pass_keeps_the_distribution_despite_loops_and_parallel_arcs():
    chain, exact = ring([1, 2, 3, 1.5, 2.5], 14)
    rates = chain.matrix() + sparse.eye_array(len(chain))
    doubled = Chain(2 * rates.indptr.astype(np.int64), np.repeat(rates.indices, 2), np.repeat(rates.data / 2, 2))
    slices = sliced(doubled)
    mass = np.zeros(len(slices.stays))
    mass[slices.position] = exact
    slices.sweep(mass)
    assert mass[slices.position] == pytest.approx(exact, rel=1e-12, abs=0)
    assert mass.sum() == pytest.approx(1)


def test_a_thin_chain_is_not_sliced():
    assert sliced(ring([1, 2], 500)[0]) is None
