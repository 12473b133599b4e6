"""Simulated panels with known blocks, and Monte Carlo studies on them."""

from bigcore.simulation.designs import dgp1, dgp2, from_partition
from bigcore.simulation.measures import extended_rand_index, score, summarize
from bigcore.simulation.runner import monte_carlo
from bigcore.simulation.study import load_published, load_study

__all__ = [
    "dgp1",
    "dgp2",
    "extended_rand_index",
    "from_partition",
    "load_published",
    "load_study",
    "monte_carlo",
    "score",
    "summarize",
]
