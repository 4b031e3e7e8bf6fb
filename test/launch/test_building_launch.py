"""The agents of building.launch.py learn the flats, and hold their connection."""

import sys
import unittest
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing


@pytest.mark.launch_test
def generate_test_description():
    return held_study("building", flats="3", connection_kw="6.5", duration="450")


class TestStudy(StudyCase):
    def test_learns_and_holds_the_limit(self, out):
        summary, _ = self.wait_for_end(out)
        self.assertEqual(summary["quality"], "good")
        self.assertLess(summary["step_responses"]["error"], 0.15)
        self.assertLessEqual(summary["peak_kw"], 6.5)
        self.assertGreater(summary["peak_kw_thermostats"], 6.5)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
