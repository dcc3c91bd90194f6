PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
ROS := .venv-ros2
PEERS := .venv-peers
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo demo-ros2 test test-long test-mutants test-ros2 lint format bench bench-peers

demo: $(READY)
	$(BIN)/plantguard demo

demo-ros2: $(READY) $(ROS)/.ready
	$(BIN)/python examples/ros2/demo.py

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

test-long: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m long

test-mutants: $(READY)
	$(BIN)/python tests/mutants.py

test-ros2: $(READY) $(ROS)/.ready
	$(BIN)/python tests/isolated.py $(BIN)/pytest -q -m ros2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench-peers: $(PEERS)/.ready
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/compare.py
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/shares.py
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/scaling.py

bench: $(READY) $(ROS)/.ready bench-peers
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/inertia.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/deadline.py
	$(BIN)/python benchmarks/uncertainty.py
	PYTHONPATH=tests $(BIN)/python tests/isolated.py $(BIN)/python benchmarks/gateway.py

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# ROS 2's wheels change how every interpreter starts, so they get an environment of their own.
$(ROS)/.ready: examples/ros2/requirements.txt
	$(PYTHON) -m venv $(ROS)
	$(ROS)/bin/pip install --quiet --requirement $<
	touch $@

$(PEERS)/.ready: benchmarks/peers/requirements.txt pyproject.toml
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement $< --editable .
	touch $@
