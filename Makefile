PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
NATIVE := setup.py $(wildcard csrc/*.[ch] csrc/*/*.[ch] csrc/controls/*/*.[ch] mhcv/*.p[xy][dx] mhcv/_native/*.p[xy][dx])
# The tests make many large arrays, and run a sixth faster if glibc keeps the pages of old ones.
KEEP_PAGES := GLIBC_TUNABLES=glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456
PYTEST := OPENBLAS_NUM_THREADS=1 $(KEEP_PAGES) $(BIN)/python -m pytest -q -n 2

.PHONY: demo bench test test-slow test-release lint docs clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/built
	$(BIN)/mhcv demo

test: $(VENV)/extra-test
	$(PYTEST) -m "not slow and not release" --dist worksteal

# A file's tests stay in one process, since they share compiled models. The longest files have few
# tests, and would come last if they were sorted by that.
test-slow: $(VENV)/extra-test $(VENV)/extra-peers
	$(PYTEST) -m "slow and not release" --dist loadfile --no-loadscope-reorder

test-release: $(VENV)/extra-test $(VENV)/extra-peers
	$(PYTEST) -m release

bench: $(VENV)/extra-bench
	$(BIN)/python bench/speed.py

lint: $(VENV)/extra-lint $(VENV)/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/extra-docs
	$(BIN)/mkdocs build

clean:
	rm -rf $(VENV) build csrc/build dist *.egg-info
	find mhcv -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# Installs one of pyproject.toml's extras. The list comes from the built package's metadata, so
# nothing is compiled again.
$(VENV)/extra-%: $(VENV)/built
	$(BIN)/python -c "from importlib.metadata import requires; \
	    [print(r.split(';')[0]) for r in requires('mhcv') if r.endswith('\"$*\"')]" > $@.txt
	$(BIN)/pip install -q --no-compile -r $@.txt
	touch $@
