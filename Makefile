PYTHON ?= python3
VENV ?= .venv
SLOW ?= slow or heavy
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-lowest lint docs notebooks bench coverage-study

demo: $(VENV)/.with-run
	$(BIN)/zfb fit beta-hierarchy engine --seed 1
	$(BIN)/zfb report engine --engine both --seed 1 -o engine-report.html

test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m '$(SLOW)'

# A few tests that touch every dependency, with each at the lowest version that we declare.
test-lowest: .venv-lowest/.pinned
	.venv-lowest/bin/pytest -q --disable-warnings \
	  tests/io/test_reader.py tests/io/test_workbook.py tests/core/test_store.py \
	  $(addprefix tests/cli/test_commands.py::test_,the_main_job planning a_model_of_ones_own \
	    bad_input_is_one_line_and_status_2) \
	  $(addprefix tests/test_faults.py::test_,a_damaged_entry_is_compiled_again \
	    a_program_with_no_console_fits_and_runs_studies a_character_is_drawn_in_any_font_that_has_it) \
	  tests/life/test_regression.py::test_each_plot_is_drawn \
	  tests/report/test_page.py::test_a_saved_fit_is_rendered_with_its_failed_check

.venv-lowest/.pinned: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies = /,/^]/s/^ *"\([^">]*\)>=\([0-9.]*\).*/\1==\2/p' $< >$(@D)/lowest.txt
	test -s $(@D)/lowest.txt
	$(@D)/bin/python -m pip install -q --no-compile -r $(@D)/lowest.txt -e . hypothesis mpmath pytest
	touch $@

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint
	cp -Rp zfb pyproject.toml build/lint/ && cp -Rp models build/lint/zfb/  # the package as it is installed
	cd build/lint && $(abspath $(BIN))/mypy --cache-dir ../../.mypy_cache zfb
	cd build/lint && $(abspath $(BIN))/lint-imports --no-cache --no-logo

# The site, in build/docs/index.html. It shows the notebooks' stored outputs, and needs no network.
docs: $(VENV)/.with-docs
	rm -rf build/docs build/doctrees build/jupyter_execute docs/api
	$(BIN)/python -m sphinx -q -W --keep-going -c docs -d build/doctrees . build/docs

# Runs the notebooks, and stores their new outputs.
notebooks: $(VENV)/.with-notebooks
	cd notebooks && for path in *.ipynb; do PATH="$(abspath $(BIN)):$$PATH" python -c \
	  "import nbclient, nbformat; notebook = nbformat.read('$$path', 4); \
	  nbformat.write(nbclient.execute(notebook, record_timing=False), '$$path')" || exit; done

bench: $(VENV)/.with-bench
	$(BIN)/python tests/benchmarks/run.py

coverage-study: $(VENV)/.with-run
	$(BIN)/python tests/benchmarks/lifetime_coverage.py weibull 200
	$(BIN)/python tests/benchmarks/lifetime_coverage.py lognormal 80
	$(BIN)/python tests/benchmarks/lifetime_coverage.py loglogistic 80
	$(BIN)/python tests/benchmarks/lifetime_coverage.py frechet 80
	$(BIN)/python tests/benchmarks/coverage_study.py
	$(BIN)/python tests/benchmarks/failure_modes_coverage.py
	$(BIN)/python tests/benchmarks/confidence_coverage.py weibull 200
	$(BIN)/python tests/benchmarks/confidence_coverage.py lognormal 200
	$(BIN)/python tests/benchmarks/false_alarms.py
	$(BIN)/python tests/benchmarks/lack_of_fit.py reporting 400
	$(BIN)/python tests/benchmarks/defective_coverage.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.$(if $(filter run,$*),,[$*])'
	touch $@
