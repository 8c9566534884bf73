"""Looking before fitting: the mean cumulative function, trend tests and heterogeneity. No JAX."""
