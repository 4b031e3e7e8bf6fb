"""Whatever is imported is declared, both for pip and for rosdep."""

import ast
import re
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).parents[1]
ON_PYPI = {
    "backports": "backports.zstd",
    "dateutil": "python-dateutil",
    "opendssdirect": "opendssdirect.py",
    "PIL": "pillow",
    "sklearn": "scikit-learn",
    "sunspec2": "pysunspec2",
    "yaml": "pyyaml",
}
NO_ROSDEP_KEY = {"pandapower"}
STANDARD = {*sys.stdlib_module_names, "compression"}


def imported_in(*folders):
    """But for the standard library, this package, its generated messages and files next door."""
    found = set()
    for file in (it for folder in folders for it in (ROOT / folder).rglob("*.py")):
        if file.is_relative_to(ROOT / "dmid_nodes" / "msg"):
            continue
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [it.name for it in node.names]
                tops = {it.split(".")[0] for it in names}
                found |= {it for it in tops if not file.with_name(f"{it}.py").exists()}
    return found - STANDARD - {"dmid_nodes"}


def names_in(requirements):
    return {found[0].lower() for it in requirements if (found := re.match(r"[\w.-]+", it))}


def keys(*kinds):
    return {it.text for it in ElementTree.parse(ROOT / "package.xml").iter() if it.tag in kinds}


def undeclared(modules, rosdep_keys):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = extras["optional-dependencies"]
    optional = names_in(it for name in extras.keys() - {"dev"} for it in extras[name])
    required = names_in((ROOT / "requirements.txt").read_text().splitlines()) | {"pytest"}

    def is_declared(module):
        has_key = f"python3-{module.lower()}" in rosdep_keys or module in NO_ROSDEP_KEY
        name = ON_PYPI.get(module, module)
        return module in rosdep_keys or name in optional or (name in required and has_key)

    return {it for it in modules if not is_declared(it)}


def test_the_package_its_launch_files_and_its_examples_declare_what_they_import():
    modules = imported_in("dmid_nodes", "launch", "examples")
    assert {"rclpy", "PIL", "mujoco"} <= modules
    assert undeclared(modules, keys("exec_depend")) == set()


def test_the_launch_tests_declare_what_they_import():
    assert undeclared(imported_in("test/launch"), keys("exec_depend", "test_depend")) == set()


def test_the_files_beside_this_one_need_no_test_extras():
    """For `pytest test/launch`, launch_testing imports them too."""
    for path in Path(__file__).parent.glob("test_*.py"):
        assert not re.search(r"^(from|import) (support|hypothesis)\b", path.read_text(), re.M), path
