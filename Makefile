PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs reference pictures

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

docs: $(VENV)/docs.installed
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build

reference: $(VENV)/docs.installed
	$(BIN)/python docs/tools/reference.py

pictures: $(VENV)/test.installed
	PATH="$(abspath $(BIN)):$$PATH" python docs/tools/pictures.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[$*]"
	touch $@ $(if $(filter test,$*),$(VENV)/docs.installed)
