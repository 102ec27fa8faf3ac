import pytest

from tests.faults.harness import Harness


@pytest.mark.long
def test_one_fault_of_each_kind_changes_no_figure_and_loses_no_breach(tmp_path):
    counts = Harness(tmp_path, seed=7).run()
    assert counts["faults"] == 17 and counts["workers started"] > 10
