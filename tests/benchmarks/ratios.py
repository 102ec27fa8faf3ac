"""Timing two pieces of work side by side, in CPU time."""

import os
import time

import numpy as np


def cpu_seconds(work, least=0.2):
    """One call's CPU time, child processes included, from calls that take `least` in all."""

    def clock():
        spent = os.times()
        return time.process_time() + spent.children_user + spent.children_system

    start, calls = clock(), 0
    while calls == 0 or clock() - start < least:
        work()
        calls += 1
    return (clock() - start) / calls


def spread(ratios):
    """The median, the lowest and the highest."""
    return float(np.median(ratios)), float(min(ratios)), float(max(ratios))


def ratio(slow, fast, rounds=5):
    """How many times longer `slow` takes. The two take turns, so that both meet the same load."""
    return spread([cpu_seconds(slow) / cpu_seconds(fast) for _ in range(rounds)])
