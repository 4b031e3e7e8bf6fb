"""The 18 agents of ieee37.launch.py bring the voltages within their limits."""

import sys
import unittest
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing


@pytest.mark.launch_test
def generate_test_description():
    return held_study("ieee37", duration="200")


class TestStudy(StudyCase):
    def test_regulates(self, out):
        summary, _ = self.wait_for_end(out)
        self.assertTrue(summary["converged"])
        self.assertLess(summary["sensitivity_error"], 0.05)
        voltages = np.loadtxt(out / "voltages.csv", delimiter=",", skiprows=1)[:, 1:]
        self.assertGreater(voltages[0].max(), 1.06)
        self.assertLess(voltages[100:].max(), 1.05)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
