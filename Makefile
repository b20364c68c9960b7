PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check notices

demo: .venv/installed
	$(BIN)/opanalysis analyze sample_logs/nginx-pool.log.gz
	$(BIN)/opanalysis whatif sample_logs/nginx-pool.log.gz --load 1.5x --load 2x

test: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -q -n 2 --dist loadfile

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notices: .venv/installed
	$(BIN)/python -m scripts.notices_page

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ .venv/installed
