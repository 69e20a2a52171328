PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --no-compile --constraint constraints.txt --editable
ICARUS_HINT := Icarus Verilog is missing, so its tests are skipped. Get it with: apt install iverilog (or: brew install icarus-verilog)

.PHONY: demo quick test lint docs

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

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	@touch $@

.venv/installed-for-tests: .venv/installed
	$(INSTALL) '.[test,lint,docs,cluster,synth]'
	@touch $@
