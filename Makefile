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

.PHONY: setup demo test lint bench chaos sanitize fuzz soak clean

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
