"""Simulated panels with known blocks, and Monte Carlo studies on them."""

from bigcore.simulation.designs import dgp1, dgp2, from_partition
from bigcore.simulation.latent_groups import ssp_dynamic, ssp_endogenous, ssp_static
from bigcore.simulation.measures import (
    adjusted_rand_index,
    extended_rand_index,
    score,
    share_classified,
    summarize,
)
from bigcore.simulation.runner import monte_carlo
from bigcore.simulation.study import load_published, load_study

__all__ = [
    "adjusted_rand_index",
    "dgp1",
    "dgp2",
    "extended_rand_index",
    "from_partition",
    "load_published",
    "load_study",
    "monte_carlo",
    "score",
    "share_classified",
    "ssp_dynamic",
    "ssp_endogenous",
    "ssp_static",
    "summarize",
]
