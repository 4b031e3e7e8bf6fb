"""Builds the messages for pip with the same CMake project that colcon uses."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Command, Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

NAME = "dmid_nodes"
ROOT = Path(__file__).resolve().parent
STAGE = ROOT / "build" / f"stage-{sys.implementation.cache_tag}"


def require_toolchain() -> None:
    tools = {
        "a C compiler": os.environ.get("CC", "cc"),
        "a C++ compiler": os.environ.get("CXX", "c++"),
        "make": "make",
    }
    missing = [what for what, tool in tools.items() if not shutil.which(tool.split()[0])]
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing.append("the Python headers")
    if missing:
        sys.exit(
            f"Building the ROS messages needs {', '.join(missing)}. "
            "On Debian or Ubuntu: sudo apt install build-essential python3-dev"
        )


def ros_prefix() -> Path:
    """Where the ROS wheels are, which under build isolation is not sys.prefix."""
    spec = importlib.util.find_spec("rosidl_adapter")
    if spec is None or spec.origin is None:
        sys.exit("rosidl_adapter is missing: install the build requirements in pyproject.toml")
    return Path(spec.origin).parents[4]


class BuildMessages(build_ext):
    def run(self) -> None:
        require_toolchain()
        prefix = str(ros_prefix())
        environment = {**os.environ, "AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
        options = {
            "BUILD_TESTING": "OFF",
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_INSTALL_PREFIX": STAGE,
            "PYTHON_INSTALL_DIR": "python",
            "Python3_EXECUTABLE": sys.executable,
        }
        shutil.rmtree(STAGE, ignore_errors=True)
        with tempfile.TemporaryDirectory() as work:
            for arguments in (
                ["-S", str(ROOT), "-B", work, *(f"-D{k}={v}" for k, v in options.items())],
                ["--build", work, "--parallel", str(os.cpu_count() or 1)],
                ["--install", work],
            ):
                subprocess.run(["cmake", *arguments], env=environment, check=True)
        generated = STAGE / "python" / NAME
        package = (ROOT if self.editable_mode else Path(self.build_lib)) / NAME
        shutil.copytree(generated / "msg", package / "msg", dirs_exist_ok=True)
        for library in generated.glob("*.so"):
            shutil.copy(library, package)

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


class InstallPrefix(Command):
    """Adds the libraries, launch files and ament index to the environment's prefix."""

    def initialize_options(self) -> None:
        self.install_dir = ""

    def finalize_options(self) -> None:
        self.install_dir = self.install_dir or self.get_finalized_command("install").install_data

    def get_outputs(self) -> list[str]:
        return []

    def run(self) -> None:
        self.run_command("build_ext")
        for folder in ("lib", "share"):
            shutil.copytree(STAGE / folder, Path(self.install_dir, folder), dirs_exist_ok=True)


class RosDistribution(Distribution):
    def has_data(self) -> bool:
        return True  # Editable installs ask this, and would otherwise skip InstallPrefix.

    def has_data_files(self) -> bool:
        return True


COMMANDS: dict[str, type[Command]] = {"build_ext": BuildMessages, "install_data": InstallPrefix}
setup(distclass=RosDistribution, cmdclass=COMMANDS, ext_modules=[Extension(f"{NAME}.msg", [])])
