"""KKT systems: the linear algebra of one interior-point step."""
