PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test setup docs benchmark

demo: setup
	@mkdir -p out
	$(BIN)/femdemag solve meshes/horseshoe.step --ms 1e6 -M south=0,-1,0 -M north=0,1,0 \
		-M yoke=vortex:center=0,0,0:core=1 --probe 0,30,0 -o out/horseshoe.vtu

test: setup .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --durations 15

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

benchmark: setup
	$(BIN)/python benchmarks/compare.py

setup: .venv/.installed
	@sh scripts/system-libraries.sh $(BIN)/python

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("femdemag needs Python 3.11 or later: make PYTHON=python3.11")'
	@sh scripts/environment.sh $(PYTHON)
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/.dev: .venv/.installed
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	@touch $@
