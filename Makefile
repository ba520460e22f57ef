PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
# The import hook of an editable install would take precedence over PYTHONPATH.
UNHOOKED = MESONPY_EDITABLE_SKIP=$$(echo $(CURDIR)/build/cp*)

.PHONY: install demo test bench fuzz valgrind lint docs notebooks dist check-dist clean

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
	.venv/bin/python -m pytest -q -n 2 --dist worksteal

bench: install
	.venv/bin/python benchmarks/speed.py
	.venv/bin/python benchmarks/tasks.py
	.venv/bin/python benchmarks/periods.py
	.venv/bin/python benchmarks/monitor.py
	.venv/bin/python benchmarks/service.py
	.venv/bin/python benchmarks/logs.py
	.venv/bin/python benchmarks/identification.py
	.venv/bin/python benchmarks/accuracy.py

# On a second build, in which Fortran checks its bounds.
ROUNDS ?= 100
fuzz: install
	.venv/bin/python -m pip install --quiet --no-build-isolation --no-deps --upgrade \
	  --target build/checked --config-settings setup-args=-Dfortran_args=-fcheck=all .
	$(UNHOOKED) PYTHONPATH=build/checked .venv/bin/python tests/fuzzing.py $(ROUNDS) \
	  > build/fuzz.log 2>&1; status=$$?; cat build/fuzz.log; test $$status = 0 -a ! -s build/fuzz.log

# The kernels that tests/fuzzing.py lists, under valgrind's memcheck.
valgrind: install
	.venv/bin/python tests/memcheck.py

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python scripts/find_literals.py
	$(UNHOOKED) PYTHONPATH=src .venv/bin/lint-imports
	.venv/bin/fortitude check fortran

docs: install
	.venv/bin/python -m pip install --quiet --group docs
	rm -rf docs/generated build/html
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/html

notebooks: install
	.venv/bin/python -m pip install --quiet --group docs
	.venv/bin/python scripts/refresh_notebooks.py
	.venv/bin/python scripts/draw_readme_picture.py

dist: install
	.venv/bin/python -m pip install --quiet --group dist
	.venv/bin/python scripts/build_dist.py

check-dist: dist
	.venv/bin/python scripts/check_dist.py

clean:
	rm -rf .venv build dist docs/generated
