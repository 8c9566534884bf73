"""The mean cumulative function (MCF), its variance, and the difference between two groups."""
