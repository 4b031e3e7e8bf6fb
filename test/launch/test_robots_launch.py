"""The robots of robots.launch.py bring the sheet to its target shape."""

import sys
import unittest
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing


@pytest.mark.launch_test
@launch_testing.parametrize("robots", [4, 8])
def generate_test_description(robots):
    return held_study("robots", robots=str(robots))


class TestStudy(StudyCase):
    def test_reaches_the_shape(self, out, robots):
        summary, statuses = self.wait_for_end(out)
        self.assertEqual(len(statuses), robots)
        self.assertLess(summary["shape_error"], 0.05 * summary["shape_error_start"])


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
