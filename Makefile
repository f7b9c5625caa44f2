# Each target sets up what it needs in $(VENV). It takes Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
RUN := PATH="$(BIN):$$PATH"
# The tests already use every core, so spinning BLAS threads would only be in their way.
PYTEST := $(RUN) OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
FIGURES := five_sites error_bound two_level nine_sites step_timing long_chain rydberg_sweep \
	steady_transport noisy_circuit monitored_chain antibunching

# pip would make the bytecode on one core, and for the libraries' own tests too. Some libraries
# ship files that are not valid Python, which pip passes over as well.
define install
	$(BIN)/python -m pip install --quiet --no-compile $(PINS) --editable $(1)
	@$(BIN)/python -W ignore -m compileall -qq -j0 -x 'site-packages/.*/tests/' $(VENV)/lib tnlindblad || true
	@touch $@ $(VENV)/.installed
endef

.PHONY: figure figures test test-slow test-oldest lint docs pictures bench clean
.PRECIOUS: $(VENV)/.with-%

figure: $(VENV)/.installed  ## the paper's 5-site figure
	$(BIN)/python examples/five_sites.py

figures: $(VENV)/.installed  ## every figure, into figures/
	for name in $(FIGURES); do $(BIN)/python examples/$$name.py || exit 1; done

test: $(VENV)/.with-test
	$(BIN)/python -m tests.compile_kernels
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.with-test
	$(PYTEST) -m slow

test-oldest:  ## the quick tests with the lowest declared version of each dependency
	$(MAKE) test VENV=.venv-oldest PINS="-c .ci/oldest.txt"

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-docs  ## the manual with its reference, as a site in build/site
	$(RUN) $(BIN)/mkdocs build --strict

pictures: $(VENV)/.installed  ## the tutorial's pictures, from the code on its pages
	$(BIN)/python docs/tools/pictures.py

bench: $(VENV)/.with-bench  ## every comparison, as one table; NAMES="taylor dense" for some
	$(RUN) $(BIN)/python -m benchmarks $(NAMES)

clean:
	rm -rf .venv .venv-oldest build dist figures

$(VENV)/.created: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tnlindblad needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.installed: $(VENV)/.created
	$(call install,.)

$(VENV)/.with-%: $(VENV)/.created
	$(call install,".[$*]")
