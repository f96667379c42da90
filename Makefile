PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
CYTHON := $(shell find rfptest -name '*.pyx' -o -name '*.pxd')
BUILD_INPUTS := pyproject.toml setup.py $(CYTHON) $(shell find rfptest -name '*.h')

.PHONY: demo test lint sanitize packages bench-tools

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

test: lint
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy

# The tests, on a copy built with AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/.dev
	rm -rf build/sanitize && mkdir -p build/sanitize
	git ls-files -z | xargs -0 cp --parents -t build/sanitize
	cd build/sanitize && RFPTEST_OPTIMIZE=-O1 CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(BIN)/python setup.py -q build_ext --inplace
	cd build/sanitize && PYTHONPATH=. ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
		$(BIN)/python -m pytest -q -n auto --capture=sys $(TESTS)

# Installs from a wheel, an sdist and a git URL, and runs each outside the checkout.
packages: $(VENV)/.dev
	bash .ci/packages $(BIN)/python

bench-tools: $(VENV)/.built
	$(BIN)/pip install -q --no-compile -e '.[bench]'

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(BUILD_INPUTS) | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q --no-compile -e .
	touch $@

$(VENV)/.dev: $(BUILD_INPUTS) | $(VENV)/pyvenv.cfg
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	touch $(VENV)/.built $@
