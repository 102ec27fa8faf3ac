"""Weights that sum to 1 and make a forecast's variance, VaR or ES least."""
