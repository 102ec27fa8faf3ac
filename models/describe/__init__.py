"""Diagnostics and inference, for reports on a fit."""
