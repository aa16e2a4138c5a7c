PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
LAYERS := cli comparison mcem models studies

.PHONY: demo app test thorough slow lint bench trials sweep figures docs lessons

demo: $(VENV)/.installed
	$(BIN)/goldless demo

app: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[app]'
	$(BIN)/goldless app

docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/python -m sphinx -W -q docs build/docs
	@echo "Open build/docs/index.html"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

# slow, bench, trials and sweep record their results in results/, and figures writes them into the manual.
slow: $(VENV)/.installed-dev
	PYTHONPATH=benchmarks $(BIN)/pytest -p slow -n 2 --dist worksteal -m slow $(ONLY)

thorough: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m thorough $(ONLY)

# mypy needs the five folders under one called goldless, hence the link.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	@scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && cd "$$scratch" && \
	ln -s "$(CURDIR)" goldless && \
	$(BIN)/mypy --config-file goldless/pyproject.toml $(addprefix -p goldless.,$(LAYERS))

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/run.py $(ONLY)

# ONLY names some trials. OPTIONS takes any other flag, such as --help.
trials: $(VENV)/.installed
	PYTHONPATH=benchmarks $(BIN)/python -m trials $(ONLY) $(if $(MINUTES),--minutes $(MINUTES)) $(OPTIONS)

# STUDY=N repeats one study. OPTIONS takes any other flag, such as --help.
sweep: $(VENV)/.installed-dev
	PYTHONPATH=benchmarks $(BIN)/python -m sweep $(if $(SEED),--seed $(SEED)) \
	$(if $(STUDIES),--studies $(STUDIES)) $(if $(STUDY),--study $(STUDY)) \
	$(if $(MINUTES),--minutes $(MINUTES)) $(OPTIONS)

figures: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/figures.py $(if $(SEED),--seed $(SEED))
	$(BIN)/python benchmarks/outputs.py

lessons: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[lessons]'
	$(BIN)/jupyter lab examples

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "goldless needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(if $(LOWEST),$(BIN)/python .ci/lowest.py > $(VENV)/lowest.txt)
	$(BIN)/python -m pip install --quiet --editable '.[dev]' $(if $(LOWEST),-c $(VENV)/lowest.txt)
	touch $@ $(VENV)/.installed
