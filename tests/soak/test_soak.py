import pytest

from tests.soak.faults import FAULTS
from tests.soak.harness import Soak
from tests.soak.release import FIRST_RELEASE


def test_after_one_fault_of_each_kind_no_wrong_figure_was_shown_as_good(tmp_path):
    soak = Soak(tmp_path, seed=3)
    counts = soak.run()
    assert counts["faults"] == len(FAULTS)
    assert (
        counts["of them of totals"]
        and counts["samples good and equal"]
        and counts["samples degraded"]
    )
    if not soak.release:
        pytest.skip(f"the faults passed, but the upgrade needs commit {FIRST_RELEASE} in git")
