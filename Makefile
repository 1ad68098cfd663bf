# Each target sets up what it needs in .venv. Only Python 3.11+ and make are required.
PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: demo serve test lint bench pins

demo: .venv/installed
	$(BIN)/curvestress demo $(FILE)

serve: .venv/installed
	$(BIN)/curvestress serve --port $(PORT)

test: .venv/installed-dev
	$(BIN)/python -m workers.warmup
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks --write

# Pin the newest versions that pyproject.toml allows.
pins:
	rm -rf build/pins
	$(PYTHON) -m venv build/pins
	build/pins/bin/pip install -q ".[dev,ore]"
	build/pins/bin/pip list --format=freeze --exclude curvestress --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[dev,ore]"
	touch $@ .venv/installed
