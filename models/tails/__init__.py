"""Tails of a sample: empirical, generalized Pareto and extreme-value laws."""
