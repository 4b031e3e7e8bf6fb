"""The agents of village.launch.py hold the transformer at noon, from a cold start."""

import sys
import unittest
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing


@pytest.mark.launch_test
def generate_test_description():
    return held_study("village", start="12:00", duration="150")


class TestStudy(StudyCase):
    def test_protects(self, out):
        summary, _ = self.wait_for_end(out)
        self.assertTrue(summary["converged"])
        self.assertGreater(summary["loading_max_uncontrolled"], 1.25)
        transformer = np.loadtxt(out / "loading.csv", delimiter=",", skiprows=1)[:, 1]
        self.assertLess(transformer[20:].max(), 1.1)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
