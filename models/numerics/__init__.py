"""Compiled kernels, draws and standard errors."""
