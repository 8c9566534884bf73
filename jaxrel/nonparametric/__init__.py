"""Tools that need no model and no JAX: the mean cumulative function, trend tests and heterogeneity."""
