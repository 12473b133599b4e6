"""Stopping a path part-way."""

from threading import Event

import numpy as np
import pytest

from bigcore._util.compile import plain_interrupts
from bigcore.fusion.admm import Chain, Problem
from bigcore.fusion.path import run_path
from tests.fusion.test_admm import SCAD, random_grid


def problem():
    return Problem(random_grid(6, 5, 2), (SCAD, SCAD))


def test_a_stopped_chain_does_no_more_work():
    chain, stop = Chain(problem()), Event()
    start = chain.beta.copy()
    stop.set()
    assert chain.run(0.3, 0.3, 0.0, 10**12, stop) == (0, False)
    np.testing.assert_array_equal(chain.beta, start)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_reaches_the_caller_and_abandons_the_other_chains(workers):
    seen = []

    def evaluate(iterate):
        seen.append(iterate.gamma)
        if iterate.gamma == 0:
            raise KeyboardInterrupt

    chains = [[(0.3, gamma)] * 50 for gamma in range(100)]
    with pytest.raises(KeyboardInterrupt):
        run_path(problem(), chains, evaluate, tol=0.0, maxiter=2000, workers=workers)
    assert 0 in seen and 99 not in seen


def test_an_interrupt_inside_a_kernel_is_not_reported_as_a_system_error():
    with pytest.raises(KeyboardInterrupt), plain_interrupts():
        raise SystemError from KeyboardInterrupt()
    with pytest.raises(SystemError), plain_interrupts():
        raise SystemError
