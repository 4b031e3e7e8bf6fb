PYTHON ?= python3
VENV := .venv
INSTALLER ?= $(VENV)/bin/pip install --no-compile
EXTRAS := dev,bags,docs,mujoco,opendss,parquet,sunspec
# The ROS wheels find their libraries through these, and must not inherit another environment's.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH PYTHONPATH AMENT_PREFIX_PATH
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: demo mujoco inverters test sweeps lint docs reference bench schedules
demo: $(VENV)/.installed
	$(VENV)/bin/dmid run ieee37

mujoco: $(VENV)/.installed
	$(VENV)/bin/python examples/mujoco/run.py

inverters: $(VENV)/.installed
	$(VENV)/bin/python examples/inverters/run.py

# One worker more than two cores, since tests on the wall clock mostly wait.
test: $(VENV)/.installed
	$(VENV)/bin/pytest -n 3 --dist worksteal -m "not sweep"

sweeps: $(VENV)/.installed
	$(VENV)/bin/pytest -n 2 --dist worksteal -m sweep

lint: $(VENV)/.installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports --no-cache --no-logo
	$(VENV)/bin/mypy
	$(VENV)/bin/mypy launch/*.py $(filter-out %/run.py,$(wildcard examples/*/*.py)) --scripts-are-modules
	$(VENV)/bin/mypy examples/extension/dmid_pumps examples/mujoco/run.py
	$(VENV)/bin/mypy examples/inverters/run.py docs/conf.py docs/tools

# Any warning is an error, and so is any broken link.
docs: $(VENV)/.installed
	$(VENV)/bin/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html
	@echo "Open build/site/index.html"

reference: $(VENV)/.installed
	$(VENV)/bin/python docs/tools/reference.py

bench: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --constraint constraints.txt gmpy2 mpyc numba tvopt
	$(VENV)/bin/python -m benchmarks $(PARTS)

SCHEDULES ?= 100000
schedules: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=test $(VENV)/bin/python test/protocol/schedules.py $(SCHEDULES)

$(VENV)/.installed: pyproject.toml setup.py package.xml CMakeLists.txt constraints.txt requirements.txt $(wildcard msg/*.msg launch/*.* examples/*/*.*)
	@for tool in $(PYTHON) cc c++; do command -v $$tool >/dev/null || { \
	  echo "$$tool is missing. On Debian or Ubuntu:" \
	    "sudo apt install build-essential python3-dev python3-venv"; exit 1; }; done
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	  "Python 3.11 or later is needed: make PYTHON=python3.12")'
	@echo "Setting up $(VENV) and building the messages. This takes about two minutes, once."
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALLER) --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	@# Under PYTHONDONTWRITEBYTECODE every process would compile what it imports, so do it once here.
	@# Some packages ship files that do not compile. Nothing imports those.
	test -z "$$PYTHONDONTWRITEBYTECODE" || $(VENV)/bin/python -W ignore -m compileall -qq -j 0 -x '/tests?/' dmid_nodes $(VENV)/lib || true
	touch $@
