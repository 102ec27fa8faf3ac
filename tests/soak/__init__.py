"""Faults on the wall clock. A figure must equal the oracle's or be marked degraded."""
