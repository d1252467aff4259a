PYTHON ?= python3
HOME_ASSISTANT_PYTHON ?= python3.14
VENV ?= .venv
BIN := $(VENV)/bin

# Modules are compiled on their first import, which is far quicker than compiling all that pip installs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-chronos test-home-assistant quick lint format docs contracts weights system-packages

# Or make would delete it as an intermediate file.
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-local-kafka
	$(BIN)/gridcast demo $(ARGS)

# Three workers on two cores, since the tests with servers mostly wait.
test: $(VENV)/with-dev $(VENV)/emhass/installed system-packages
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

test-all: ARGS += -m 'not chronos and not home_assistant'
test-all: test

# Apart, since PyTorch takes several GB.
test-chronos: $(VENV)/with-dev $(VENV)/with-chronos
	$(BIN)/pytest -m chronos $(ARGS)

# Home Assistant looks around its network, so it gets one that has only loopback.
test-home-assistant: $(VENV)/with-dev $(VENV)/home-assistant/installed system-packages
	HOME_ASSISTANT_PYTHON=$(abspath $(VENV))/home-assistant/bin/python unshare --net --map-root-user \
		sh -c 'ip link set lo up && ip route add 224.0.0.0/4 dev lo && $(BIN)/pytest -m home_assistant $(ARGS)'

# The tests and doctests that need no server, for before each commit.
quick: $(VENV)/with-dev
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m 'not server and not slow and not chronos' $(ARGS)

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/with-dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

docs: $(VENV)/with-dev
	$(BIN)/mkdocs build --strict $(ARGS)

contracts: $(VENV)/with-dev
	for name in tick forecast scenarios reject asyncapi openapi; do $(BIN)/gridcast schema $$name >docs/api/$$name.json; done
	$(BIN)/python -m tests.schemas.doc_tables

weights: $(VENV)/with-pretraining
	$(BIN)/python -m pretraining $(ARGS)

benchmark-%: $(VENV)/with-benchmarks
	$(BIN)/python -m benchmarks.$* $(ARGS)

system-packages:
	@bash .ci/system-packages

# In an environment of its own, since it pins other versions.
$(VENV)/emhass/installed: | $(BIN)/pip
	$(PYTHON) -m venv --without-pip $(@D)
	$(BIN)/pip --python $(@D)/bin/python install --quiet --no-compile --disable-pip-version-check emhass==0.18.7
	@touch $@

$(VENV)/home-assistant/installed:
	$(HOME_ASSISTANT_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --disable-pip-version-check homeassistant==2026.12.4 \
		aiohasupervisor==0.11.0 paho-mqtt==2.1.0 SQLAlchemy==2.1.9 fnv-hash-fast==2.0.3 psutil-home-assistant==0.0.1
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("gridcast needs Python 3.11 or later; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing gridcast into $(VENV); this takes a minute or two, once."
	$(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	@touch $@
