# Every target sets up .venv by itself. PYTHON=/path/to/python picks the interpreter.
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := .venv/.ready
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MPLBACKEND=agg
OTHERS := .venv/others
INSTALL := bin/python -m pip install --quiet --disable-pip-version-check --no-compile -e . pytest
PYTEST := bin/python -m pytest -q -W ignore::DeprecationWarning -W ignore::FutureWarning
export PYTHON

.PHONY: demo quick test oldest extras examples lint wheel bounds bench site kernels

demo: $(READY)
	MPLBACKEND=agg $(BIN)/python scripts/demo.py demo

quick: kernels
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not example and not slow"

test: kernels
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not example"

# The notebooks, and the quick mode of each paper's script.
examples: kernels
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m example

# One small fit, and the tests of dates, on the oldest versions that pyproject.toml allows, whose deprecation warnings are not ours to mend.
oldest: | $(BIN)/python
	$(BIN)/python -m venv $(OTHERS)/oldest
	$(BIN)/python scripts/oldest_versions.py > $(OTHERS)/oldest/pins.txt
	$(OTHERS)/oldest/$(INSTALL) hypothesis pyarrow -r $(OTHERS)/oldest/pins.txt
	$(ONE_THREAD) $(OTHERS)/oldest/$(PYTEST) tests/test_pymc_internals.py tests/test_oldest.py \
		tests/test_calendar.py tests/test_frequencies.py tests/test_read_series_advice.py

# pymc-extras needs an older PyMC than constraints.txt has.
extras: | $(BIN)/python
	$(BIN)/python -m venv $(OTHERS)/extras
	$(OTHERS)/extras/$(INSTALL) pymc-extras==0.15.1
	$(ONE_THREAD) $(OTHERS)/extras/$(PYTEST) tests/test_pymc_extras.py

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# A wheel for this platform in dist/, with every kernel compiled, which is then tried outside the checkout.
wheel: $(READY)-dev
	$(ONE_THREAD) $(BIN)/python scripts/build_wheel.py
	$(ONE_THREAD) $(BIN)/python scripts/try_wheel.py

# Every kernel runs a few sweeps with its indices checked. More optimisation would only take time.
bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(ONE_THREAD) $(BIN)/python -m bayests_pymc --compile

bench: $(READY)-dev
	-$(PIP) nutpie
	-$(PIP) Rbeast
	$(ONE_THREAD) $(BIN)/python -m benchmarks.speed
	$(ONE_THREAD) $(BIN)/python -m benchmarks.breaks

# The manual, from scratch, so that a warning on an unchanged page is not missed.
site: $(READY)-site
	rm -rf site docs/generated build/doctrees jupyter_execute
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/_site --doctree-dir build/doctrees . site
	@echo "Open site/index.html."

# Compile each family once, so that the test processes do not both do it.
kernels: $(READY)-dev
	$(ONE_THREAD) $(BIN)/python -m bayests_pymc --compile

$(BIN)/python:
	python=$$(scripts/find-python) && "$$python" -m venv .venv

$(READY): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

$(READY)-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[dev]"
	touch $@ $(READY)

$(READY)-site: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[site]"
	touch $@ $(READY)
