PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark-skill benchmark-chai benchmark-faults benchmark-throughput system-packages

demo: $(VENV)/with-local-kafka
	$(BIN)/gridcast demo $(ARGS)

test: $(VENV)/with-dev system-packages
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark-skill: $(VENV)/with-benchmarks
	$(BIN)/python -m benchmarks.skill $(ARGS)

benchmark-chai: $(VENV)/with-benchmarks
	$(BIN)/python -m benchmarks.chai

benchmark-faults: $(VENV)/with-dev
	$(BIN)/python -m benchmarks.faults $(ARGS)

benchmark-throughput: $(VENV)/with-benchmarks
	$(BIN)/python -m benchmarks.throughput $(ARGS)

system-packages:
	@bash .ci/system-packages

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("gridcast needs Python 3.11 or later; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing gridcast into $(VENV); this takes a minute or two, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	@touch $@
