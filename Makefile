PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: install demo test bench lint clean

install: .venv/installed

# An editable install: changed Fortran is compiled again at the next import.
.venv/installed: pyproject.toml
	scripts/system-packages $(PYTHON)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -d .venv || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet 'pip>=25.1'
	.venv/bin/python -m pip install --quiet --group build --group dev
	.venv/bin/python -m pip install --quiet --no-build-isolation --editable .
	touch $@

demo: install
	.venv/bin/python examples/demo.py

test: install
	.venv/bin/python -m pytest -q -n 2

bench: install
	.venv/bin/python benchmarks/speed.py
	.venv/bin/python benchmarks/periods.py
	.venv/bin/python benchmarks/accuracy.py

# The import hook of an editable install would hide the source tree from lint-imports.
lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	MESONPY_EDITABLE_SKIP=$$(echo $(CURDIR)/build/cp*) PYTHONPATH=src .venv/bin/lint-imports
	.venv/bin/fortitude check fortran

clean:
	rm -rf .venv build dist
