PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
ROS := .venv-jazzy
DISTRIBUTIONS := jazzy kilted
PEERS := .venv-peers
LOWEST := .venv-lowest
RELEASE := e6f4ba6
CORE := src/plantguard/trusted/binding/lib/.built
C_SOURCES := $(wildcard core/*.c core/*/*.c core/*/*/*.c)
C_HEADERS := $(wildcard core/*.h core/*/*.h core/*/*/*.h)
C_FILES := $(C_SOURCES) $(C_HEADERS) $(wildcard tests/support/*.c) \
	$(wildcard src/plantguard/runtime/export/c/* src/plantguard/trusted/binding/*.c examples/firmware/*.[ch])
# Another version of clang-format lays the code out differently.
CLANG ?= clang-14
CLANG_FORMAT ?= clang-format-14
CLANG_TIDY ?= clang-tidy-14
WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Werror
SANITIZE := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -shared-libasan
SANITIZED = PLANTGUARD_CORE=$(CURDIR)/build/sanitized.so PLANTGUARD_COMPILE=never \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	LD_PRELOAD="$$($(CLANG) -print-file-name=libclang_rt.asan-$$(uname -m).so) $$($(CLANG) -print-file-name=libstdc++.so)"
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4
QUICK := -m "not (slow or long or ros2 or firmware or modbus or platforms)"
KERNEL_TESTS := tests/core tests/design/test_trust.py tests/filter/test_hints.py tests/filter/test_ladder.py \
	tests/filter/test_lost_signals.py tests/model/test_intervals.py tests/runtime/test_binding.py
LONGEST := uncertain_loops single_safety real_plants real_fleets aircraft calibration outside_robots
SHORTER := $(LONGEST:%=--ignore tests/filter/test_%.py)
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo demo-ros2 test test-slow test-long test-mutants test-ros2 test-sanitizers test-install fuzz
.PHONY: demo-modbus test-modbus test-sanitizers-long
.PHONY: test-platforms test-firmware firmware-tools test-kernel coverage
.PHONY: lint format bench bench-peers bench-release bench-real-time docs pictures test-lowest

demo: $(CORE)
	$(BIN)/plantguard demo

demo-ros2: $(CORE) $(ROS)/.ready
	$(BIN)/python examples/ros2/demo.py

demo-modbus: $(CORE)
	$(BIN)/python examples/modbus/demo.py

# For `make coverage`, the same tests run on a core that counts its lines.
ifneq ($(filter coverage,$(MAKECMDGOALS)),)
test: build/covered/core.so
test: COUNTING := rm -f build/covered/*.gcda; PLANTGUARD_CORE=$(CURDIR)/build/covered/core.so \
	COVERAGE_FILE=build/covered/.coverage \
	PYTEST_ADDOPTS="--cov src/plantguard/trusted --cov-branch --cov-report json:build/covered/python.json"
endif

test: $(CORE)
	$(COUNTING) $(PYTEST) --dist loadgroup $(QUICK)

test-slow: $(CORE)
	$(PYTEST) --dist loadgroup -m "slow and not long"

test-kernel: $(CORE)
	$(PYTEST) $(KERNEL_TESTS)

coverage: test
	$(BIN)/gcovr build/covered --filter core/kernel --json build/covered/c.json \
		--gcov-suspicious-hits-threshold 0
	$(BIN)/python tests/evidence/coverage_report.py build/covered

test-lowest: $(CORE)
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 --dist loadgroup

test-long: $(CORE) .venv/.simulators
	$(PYTEST) -m long

test-mutants: $(CORE)
	$(BIN)/python tests/evidence/mutants.py $(MUTANTS)

test-ros2: $(CORE) $(DISTRIBUTIONS:%=.venv-%/.ready)
	set -e; for each in $(DISTRIBUTIONS); do \
		PEER_DISTRIBUTION=$$each $(BIN)/python tests/isolated.py $(BIN)/pytest -q -m ros2; \
	done

test-modbus: $(CORE)
	.ci/install mbpoll
	$(BIN)/python tests/isolated.py $(BIN)/pytest -q -m modbus

test-firmware: $(CORE) firmware-tools
	$(PYTEST) -m firmware

test-platforms: $(CORE)
	.ci/install wine wine64 qemu-user libc6-arm64-cross libstdc++6-arm64-cross
	$(BIN)/pip install --quiet ziglang
	PYTHONPATH=tests/support $(BIN)/python tests/platforms/provision.py
	$(BIN)/python tests/isolated.py $(PYTEST) --dist loadgroup -m platforms -rP

firmware-tools:
	.ci/install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm cmake

# AddressSanitizer cannot load CasADi's plugins, which the tests with IPOPT, a callback or a table need.
# An export is built without it.
test-sanitizers: SANITIZED_TESTS := $(QUICK) $(addprefix tests/filter/test_,hints.py points.py)
test-sanitizers-long: SANITIZED_TESTS := tests/filter tests/plants $(SHORTER)
test-sanitizers test-sanitizers-long: build/sanitized.so
	$(SANITIZED) $(PYTEST) --dist loadgroup --capture=sys -k "not (ipopt or callback or table_as or tabled or export)" \
		tests/core tests/runtime tests/adapters/test_gateway_maps.py $(SANITIZED_TESTS)

fuzz: build/sanitized.so
	$(SANITIZED) $(PYTEST) --capture=sys -m long tests/core/test_fuzz.py

test-install: $(READY)
	$(BIN)/python tests/installs.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports
	$(BIN)/python hatch_build.py build/strict.so -O2 $(WARNINGS)
	$(CLANG_FORMAT) --dry-run -Werror $(C_FILES)
	printf '%s\n' $(C_SOURCES) | xargs -P 4 -I {} $(CLANG_TIDY) --quiet {} -- -std=c99 -Icore $(WARNINGS)
	! grep -rn '#include "' core/kernel | grep -v '#include "kernel/'

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(CLANG_FORMAT) -i $(C_FILES)

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

pictures: $(CORE) $(PEERS)/.ready
	$(BIN)/python tools/pictures.py
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/scaling.py

bench-peers: $(CORE) $(PEERS)/.ready
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/compare.py
	PYTHONPATH=benchmarks $(PEERS)/bin/python benchmarks/peers/scaling.py

bench-release: $(CORE) .venv/.simulators firmware-tools build/$(RELEASE)/.built
	PYTHONPATH=tests/support $(BIN)/python benchmarks/release.py build/$(RELEASE)/src $(CASES)

bench-real-time: $(CORE) .venv/.simulators build/$(RELEASE)/.built
	PYTHONPATH=tests/support $(BIN)/python benchmarks/real_time.py build/$(RELEASE)/src $(CASES)

bench: $(CORE) .venv/.simulators $(ROS)/.ready firmware-tools bench-peers bench-real-time
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/inertia.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/deadline.py
	$(BIN)/python benchmarks/uncertainty.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/real_plants.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/arms.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/processes.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/states.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/maps.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/machines.py
	PYTHONPATH=tests/support $(BIN)/python benchmarks/firmware.py
	PYTHONPATH=tests/support $(BIN)/python tests/isolated.py $(BIN)/python benchmarks/gateway.py
	PYTHONPATH=tests/support $(BIN)/python tests/isolated.py $(BIN)/python benchmarks/modbus.py

# Installing builds the core. After that, only a change to its sources does.
$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(BIN)/python -c "import sys, hatch_build; sys.exit(not hatch_build.system_compiler())" \
		|| $(BIN)/pip install --quiet ziglang
	touch $@ $(CORE)

.venv/.docs: $(READY)
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

# About 1 GB, so only the long tests install them.
.venv/.simulators: $(READY)
	$(BIN)/pip install --quiet --editable ".[simulators]"
	touch $@

$(CORE): $(C_SOURCES) $(C_HEADERS) hatch_build.py | $(READY)
	$(BIN)/python hatch_build.py
	touch $@

# A release with its own core, for comparisons.
build/%/.built: | $(READY)
	mkdir -p $(@D)
	git archive $* | tar -x -C $(@D)
	cd $(@D) && $(CURDIR)/$(BIN)/python hatch_build.py
	touch $@

# Only the kernel counts what it runs.
build/covered/core.so: $(C_SOURCES) $(C_HEADERS) $(CORE)
	rm -rf $(@D) && mkdir -p $(@D)
	cd $(@D) && printf '%s\n' $(foreach c,$(C_SOURCES),"$(CURDIR)/$(c)$(if $(findstring kernel/,$(c)), --coverage)") \
		| xargs -P 4 -L 1 gcc -std=c99 -O2 -fPIC -fno-math-errno -ffp-contract=off -I$(CURDIR)/core -c
	gcc -shared --coverage $(@D)/*.o -o $@ -lm

build/sanitized.so: $(C_SOURCES) $(C_HEADERS) $(CORE)
	CC=$(CLANG) $(BIN)/python hatch_build.py $@ -O1 -g -DPG_FENCED $(SANITIZE)

# ROS 2's wheels change how every interpreter starts, so they get an environment of their own.
$(DISTRIBUTIONS:%=.venv-%/.ready): .venv-%/.ready: examples/ros2/requirements.txt
	$(PYTHON) -m venv $(@D)
	sed s/jazzy/$*/ $< | xargs $(@D)/bin/pip install --quiet
	touch $@

$(PEERS)/.ready: benchmarks/peers/requirements.txt pyproject.toml
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement $< --editable .
	touch $@
