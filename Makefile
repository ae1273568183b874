BIN := .venv/bin

.PHONY: demo test lint install notebooks

demo: install
	$(BIN)/ppl-prognostics demo --out results/demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || { python=$$(sh .ci/find-python) && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

notebooks: install
	$(BIN)/python -m tests.notebook_runner
