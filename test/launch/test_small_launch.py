"""The five agents of small.launch.py converge to central least squares."""

import sys
import unittest
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing


@pytest.mark.launch_test
def generate_test_description():
    return held_study("small", noise="0.1")


class TestStudy(StudyCase):
    def test_converges(self, out):
        summary, statuses = self.wait_for_end(out)
        self.assertEqual([values["converged"] for values in statuses.values()], ["True"] * 5)
        self.assertLess(summary["error_vs_central"], 1e-5)
        self.assertLessEqual(summary["rounds"], 300)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
