PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --no-compile --constraint constraints.txt --editable
ICARUS_HINT := Icarus Verilog is missing, so its tests are skipped. Get it with: apt install iverilog (or: brew install icarus-verilog)
RESOLVE := mkdir -p build && $(BIN)/uv pip compile --quiet --python-version 3.11 --python-platform
LOWEST_TESTS := tests/promises tests/scripts/test_usage.py tests/design tests/common/test_caches.py tests/common/test_recording_formats.py \
  tests/link/test_convolutional_code.py tests/link/test_ldpc_code.py tests/fixedpoint/test_formats.py

.PHONY: demo quick test lint docs figures stale-figures platforms lowest

demo: .venv/installed
	$(BIN)/derotate verify

quick: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/python -m pytest --quick --quiet -rfE --numprocesses auto --dist worksteal

test: .venv/installed-for-tests
	@command -v iverilog >/dev/null || echo "$(ICARUS_HINT)"
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal
	@command -v iverilog >/dev/null || echo "$(ICARUS_HINT)"

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.typing $(BIN)/lint-imports --no-cache

docs: .venv/installed-for-tests
	$(BIN)/python docs/site/reference.py
	$(BIN)/python benchmarks/figures.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --write-all --conf-dir docs/site docs build/site
	@echo "Open build/site/index.html"

# TABLES='quality/*' chooses some. All of them take many hours.
TABLES ?= *
figures: .venv/installed-for-tests
	$(BIN)/python benchmarks/stale.py '$(TABLES)'

stale-figures: .venv/installed-for-tests
	$(BIN)/python benchmarks/stale.py --list '$(TABLES)'

# Every version that an installer would choose has a wheel there. Only cocotb is compiled, on Arm Linux.
platforms: .venv/installed-for-tests
	for platform in aarch64-manylinux_2_28 x86_64-apple-darwin aarch64-apple-darwin; do \
	  for pins in constraints.txt /dev/null; do \
	    $(RESOLVE) $$platform pyproject.toml --extra synth --extra cluster --constraint $$pins >build/$$platform.txt && \
	    $(RESOLVE) $$platform build/$$platform.txt --only-binary :all: --no-binary cocotb >/dev/null || exit 1; \
	  done; \
	  echo "$$platform resolves"; \
	done

# The oldest version that pyproject.toml allows of each dependency, with the newest of what those need.
lowest: .venv/installed-for-tests
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable '.[synth,cluster]'
	$(BIN)/uv pip install --quiet --python build/lowest hypothesis pytest
	build/lowest/bin/python -m pytest $(LOWEST_TESTS)

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	@touch $@

.venv/installed-for-tests: .venv/installed
	$(INSTALL) '.[test,lint,docs,cluster,synth,prove]'
	@touch $@
