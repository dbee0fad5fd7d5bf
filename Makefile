PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
SOURCE := $(shell find pipeline -name '*.py')
BENCHMARKS ?= emission_scenes emission_speed tune limits scenes recordings decoder clocks one_board certified \
	sfft sfft_everyday sfft_aafft sfft_trials sfft_plot scan formats aggregator starts page history

.PHONY: demo test installs avx2 aarch64 lint bench clean

demo: $(VENV)/with-core $(VENV)/kernels
	$(BIN)/primetone demo

# The decoders compile once, beside the tests that do not need them. Many others mostly wait.
test: $(VENV)/with-test $(VENV)/micropython $(VENV)/kernels
	$(BIN)/python -m tests.server.warm & $(BIN)/pytest tests/sparse_fft && wait $$!
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder --ignore tests/sparse_fft

installs: $(VENV)/with-test
	$(BIN)/pytest -m installs tests/installs

# The kernels as a processor without AVX-512 gets them. An empty list of features is the CPU's own.
avx2: $(VENV)/with-test
	rm -rf build/avx2
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= NUMBA_CACHE_DIR=build/avx2 \
		$(BIN)/pytest tests/platforms/test_kernels.py

aarch64: | $(BIN)/pip
	tests/platforms/aarch64.sh $(BIN)/python

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-bench $(VENV)/kernels
	for name in $(BENCHMARKS); do echo "## $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

clean:
	rm -rf $(VENV) build dist
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"primetone needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-core: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -c constraints.txt -e .
	@touch $@

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -c constraints.txt -e '.[$*]'
	@touch $@

# Where a platform has no such package, or no npm, the firmware tests skip and say why.
$(VENV)/micropython: tests/firmware/requirements.txt | $(BIN)/pip
	-$(INSTALL) --no-deps --require-hashes -r $<
	-npm install --silent --no-save --no-package-lock --ignore-scripts --prefix $(VENV)/ulab \
		@micropython/micropython-webassembly-pyscript@1.29.0-6
	@touch $@

# numba notices a change only in a kernel's own file, not in the files that it calls.
$(VENV)/kernels: $(SOURCE) | $(BIN)/pip
	@find pipeline -name '*.nb[ic]' -delete
	@touch $@
