# Icechunk needs Python 3.12. Each is tried, since it may be an idle pyenv shim or lack venv.
usable = $(shell $(1) -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, $(2)))' 2>/dev/null && echo $(1))
NEWER = $(foreach python,python3 python3.12 python3.13 python3.14,$(call usable,$(python),12))
PYTHON ?= $(firstword $(NEWER) $(call usable,python3.11,11) python3)
BIN := .venv/bin
INSTALLED := .venv/installed
BIOME := node_modules/.bin/biome

.PHONY: run test test-slow setup lint bench screenshots check-visitors check-package

run: $(INSTALLED)
	$(BIN)/zdsub serve $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow" $(ARGS)

test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadgroup -m slow $(ARGS)

setup: $(INSTALLED)

lint: $(INSTALLED) $(BIOME)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) lint --error-on-warnings

bench: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ARGS)

screenshots: $(INSTALLED)
	$(BIN)/python -m tests.screenshots

check-visitors: $(INSTALLED)
	$(BIN)/pytest tests/browser/check_visitors.py

check-package: $(INSTALLED)
	$(BIN)/python -m tests.deployment.check_package $(ARGS)

$(BIOME): package.json package-lock.json
	@command -v npm >/dev/null || { echo "make lint needs Node.js and npm"; exit 1; }
	npm ci --ignore-scripts --no-audit --no-fund
	touch $@

# uv lives inside .venv, and --inexact keeps it there.
$(INSTALLED): pyproject.toml uv.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "zdsub needs Python 3.11 or later: make PYTHON=/path/to/python"; exit 1; }
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet uv; }
	$(BIN)/uv sync --frozen --extra fetch --inexact --compile-bytecode --python $(BIN)/python
	$(BIN)/python -m zdsub.cli.warm_up
	touch $@
