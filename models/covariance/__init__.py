"""Multivariate GARCH: ccc, dcc, vech, bekk and ogarch."""
