PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint docs notebooks notebook-figures check-wheel check-lowest

demo: $(READY)
	$(BIN)/bayesloc demo --overwrite

# Two workers, in the order of tests/conftest.py. Threads of BLAS would only get in their way.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails, among them a link or an anchor that leads nowhere.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest --nbmake --nbmake-timeout=1500 notebooks

# On simulated data alone, and without the log, which tells of this machine.
notebook-figures: $(READY)
	env -u BAYESLOC_REFERENCE_DATA PATH="$(CURDIR)/$(BIN):$$PATH" \
		$(BIN)/python .ci/store_notebooks.py notebooks/*.ipynb

check-wheel: $(READY)
	bash .ci/check-wheel $(BIN)/python

check-lowest: $(READY)
	bash .ci/check-lowest $(BIN)/python

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
