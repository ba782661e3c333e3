PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/example.installed
	$(BIN)/hydroprob train data.path=fulda out=outputs/demo overwrite=true
	$(BIN)/hydroprob evaluate data.path=fulda checkpoint=outputs/demo/model.ckpt out=outputs/demo overwrite=true

test: $(VENV)/test.installed lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup -rs

lint: $(VENV)/test.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[$*]"
	touch $@
