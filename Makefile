PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

PEER := .venv-ros2

.PHONY: demo demo-ros2 test test-long test-ros2 lint format bench

demo: $(READY)
	$(BIN)/plantguard demo

demo-ros2: $(READY) $(PEER)/.ready
	$(BIN)/python examples/ros2/demo.py

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

test-long: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 -m long

test-ros2: $(READY) $(PEER)/.ready
	$(BIN)/python tests/isolated.py $(BIN)/pytest -q -m ros2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: $(READY) $(PEER)/.ready
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/single.py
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
$(PEER)/.ready: examples/ros2/requirements.txt
	$(PYTHON) -m venv $(PEER)
	$(PEER)/bin/pip install --quiet --requirement $<
	touch $@
