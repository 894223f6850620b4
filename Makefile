PYTHON ?= python3
BIN := .venv/bin
# A JavaScript file is linted and type-checked if it has the line `// @ts-check`. Give every new one that line.
CHECKED_JS = $(shell grep -rlx --include='*.js' '// @ts-check' */ssp_*)

.PHONY: run test lint lint-js bench openapi reference

run: .venv/has-product ## Start the controller, with simulated routers on a network named demo
	$(BIN)/ssp serve --demo

test: .venv/has-test ## Every test but the slow ones, and those that need a system package
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m "not system and not slow"

lint: .venv/has-lint lint-js ## Style, types and the import rule
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-js: ## The part of lint that needs Node.js 18 or later
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings $(CHECKED_JS)
	npx --yes --package openapi-typescript@7.13.0 --package typescript@5.9.3 openapi-typescript openapi.yaml \
		--default-non-nullable=false --output .types/openapi.d.ts
	npx --yes --package typescript@7.1.2 tsc --noEmit --strict --allowJs --target es2024 --module preserve $(CHECKED_JS)

bench: .venv/has-bench ## The manual's figures; STATES="a.json b.json" adds your own
	$(BIN)/python -m benchmarks $(STATES)

openapi: .venv/has-product ## Regenerate openapi.yaml
	$(BIN)/python -m ssp_api.openapi > openapi.yaml

reference: openapi ## That, and the manual's tables of fields, routes and commands
	$(BIN)/python -m ssp_cli.reference

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes a minute or two the first time."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".$(if $(filter product,$*),,[$*])"
	@$(BIN)/python -m compileall -q */ssp_*
	@touch $@
