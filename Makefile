PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Most tests wait on other processes, so more workers than cores pay off.
WORKERS ?= 4
# For the trials of docs/reliability.md.
SEED ?= 1
FAULTS ?= 1000
HOSTS ?= one
ROUNDS ?= 500
MINUTES ?= 20

# For `make lowest`: between them, these tests use every library that pyproject.toml names.
LOWEST := build/lowest
LOWEST_TESTS ?= tests/plant tests/store tests/classes tests/devil/ports/test_ports.py tests/devil/ports/test_line_recovery.py \
	$(patsubst %,tests/consoles/test_%.py,starting panels instruments) \
	$(patsubst %,tests/system/test_%.py,check command_line demo epics epics_clients hardware link_access rights sql vectors)

.PHONY: setup demo test lowest lint bench chaos sanitize fuzz soak clean

# Compiled here because many containers forbid Python to cache, and every process of a plant would then compile anew.
setup: .venv/installed
	@$(BIN)/python -m compileall -q dante
	@$(BIN)/python -m dante.consoles.libraries --install

.venv/installed: pyproject.toml setup.py constraints.txt $(wildcard dante/mailbox/core/*) dante/mailbox/_core.abi3.so
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) setuptools
	$(INSTALL) --no-build-isolation --editable '.[demo,epics,hardware,link,postgres,dev]'
	touch $@

# The install above builds it. Naming it here makes a missing one install again.
dante/mailbox/_core.abi3.so:

.venv/installed-peers: .venv/installed
	$(INSTALL) --no-build-isolation --editable '.[bench]'
	touch .venv/installed $@

demo: setup
	@$(BIN)/dante demo

test: setup
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile

# Each direct dependency is at its lower bound. What those need is as new as they allow, as a user would get it, and
# so may warn that the old library's use of it is deprecated.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[A-Za-z][^"]*[>~]=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/[>~]=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt setuptools
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --no-build-isolation \
		--editable '.[demo,epics,hardware,link,postgres,dev]'
	$(LOWEST)/bin/python -m pytest --numprocesses $(WORKERS) --dist loadfile -W ignore::DeprecationWarning $(LOWEST_TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup .venv/installed-peers
	$(BIN)/python -m benchmarks

chaos: setup
	$(BIN)/python -m chaos campaign --seed $(SEED) --hosts $(HOSTS) --faults $(FAULTS) $(SABOTAGE:%=--sabotage %)

soak: setup
	$(BIN)/python -m chaos soak --seed $(SEED) --hosts $(HOSTS) --minutes $(MINUTES)

sanitize: setup
	$(BIN)/python -m chaos.sanitize -m pytest --timeout 600 tests/mailbox tests/caron

fuzz: setup
	$(BIN)/python -m chaos.sanitize -m chaos.fuzz --seed $(SEED) --rounds $(ROUNDS)

clean:
	rm -rf .venv build dist *.egg-info dante/mailbox/*.so
