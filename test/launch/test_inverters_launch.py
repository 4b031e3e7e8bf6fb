"""The agents of inverters.launch.py learn the emulated feeder over SunSpec Modbus."""

import sys
import unittest
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

from study_checks import StudyCase, assert_clean_exits, held_study, launch_testing

for package in ("opender", "pymodbus", "sunspec2"):
    pytest.importorskip(package, reason="it needs the sunspec extra")


@pytest.mark.launch_test
def generate_test_description():
    return held_study("inverters", duration="260")


class TestStudy(StudyCase):
    def test_learns_through_the_real_driver(self, out):
        summary, statuses = self.wait_for_end(out)
        self.assertEqual((summary["quality"], summary["faults"]), ("good", []))
        self.assertEqual(statuses["dmid: meter_transformer"]["writes"], "0")
        self.assertGreater(summary["writes"]["pv_farm"], 0)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_node_ends_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
