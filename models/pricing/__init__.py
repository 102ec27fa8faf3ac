"""Prices of options, bonds and curves, for many scenarios at once.

Scenarios run along the last axis of every array.
"""
