"""Ways to improve a partition under a law: relabel its cells, split a block, or merge two."""
