"""When a worker joins or leaves, only the books that must move do."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from streams.assignor import shared_out, weighted_assignor


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=24), st.integers(1, 5))
def test_loads_are_even_and_stay_put(counts, workers):
    weights = dict(enumerate(counts))
    shares = shared_out(weights, {f"w{number}": [] for number in range(workers)})
    joined = shared_out(weights, shares | {"new": []})
    for each in (shares, joined):
        loads = [sum(map(weights.get, share)) for share in each.values()]
        assert max(loads) - min(loads) <= max(counts)
        assert sorted(partition for share in each.values() for partition in share) == list(weights)
    assert shared_out(weights, joined).keys() == joined.keys()
    assert all(sorted(x) == sorted(joined[m]) for m, x in shared_out(weights, joined).items())


def test_a_third_worker_takes_a_third_and_gives_just_that_back():
    cluster = SimpleNamespace(partitions_for_topic=lambda topic: set(range(12)))
    assignors = {name: weighted_assignor("frames", dict.fromkeys(range(12), 1)) for name in "bca"}

    def rebalance(names):
        members = {name: assignors[name].metadata(["frames"]) for name in names}
        assigned = assignors[names[0]].assign(cluster, members)
        for name in names:
            assignors[name].on_assignment(assigned[name])
        return {name: {each.partition for each in assigned[name].partitions()} for name in names}

    two, three, again = rebalance("bc"), rebalance("bca"), rebalance("ca")
    assert [len(share) for share in three.values()] == [4, 4, 4]
    assert three["b"] < two["b"] and three["c"] < two["c"]
    assert three["a"] < again["a"] and three["c"] < again["c"]
