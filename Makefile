PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint benchmark test-container test-nextflow test-galaxy lint-galaxy
.PHONY: test-slurm test-snakemake test-aarch64 test-newest-python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of extras, so that the demo does not wait for the test tools.
$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

demo: $(VENV)/installed
	$(BIN)/python examples/make_example.py build/demo
	$(BIN)/quantplug index -t build/demo/transcripts.fa -i build/demo/index
	$(BIN)/quantplug quant -i build/demo/index -l A -1 build/demo/reads_1.fq.gz -2 build/demo/reads_2.fq.gz \
		-g build/demo/annotation.gtf -o build/demo/result
	head -n 5 build/demo/result/quant.sf

test: $(VENV)/installed-test
	$(BIN)/python -m pytest $(TESTS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python benchmarks/run.py $(REFERENCE) $(or $(WORK),build/benchmark) $(ARGS)

test-container: $(VENV)/installed
	containers/test.sh

test-aarch64: $(VENV)/installed
	containers/platforms.sh aarch64

test-newest-python: $(VENV)/installed
	containers/platforms.sh sid 3.15

test-nextflow: $(VENV)/installed
	nextflow/test.sh

lint-galaxy:
	galaxy/test.sh lint

test-galaxy: $(VENV)/installed
	galaxy/test.sh

test-slurm: $(VENV)/installed
	nextflow/test_slurm.sh

test-snakemake: $(VENV)/installed
	snakemake/test.sh
