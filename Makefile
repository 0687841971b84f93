# Every target sets up .venv by itself. PYTHON=/path/to/python picks the interpreter.
BIN := .venv/bin
READY := .venv/.ready
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MPLBACKEND=agg
export PYTHON

.PHONY: demo test examples lint wheel bench docs kernels

demo: $(READY)
	MPLBACKEND=agg $(BIN)/python scripts/demo.py demo

test: kernels
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not example"

# The notebooks, and the quick mode of each paper's script.
examples: kernels
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m example

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: $(READY)-dev
	scripts/check-wheel

bench: $(READY)-dev
	-$(PIP) nutpie
	$(ONE_THREAD) $(BIN)/python -m benchmarks.speed

docs: $(READY)-dev
	$(BIN)/python scripts/api_reference.py

# Compile each family once, so that the test processes do not both do it.
kernels: $(READY)-dev
	$(ONE_THREAD) $(BIN)/python scripts/compile_kernels.py

$(BIN)/python:
	python=$$(scripts/find-python) && "$$python" -m venv .venv

$(READY): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

$(READY)-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[dev]"
	touch $@ $(READY)
