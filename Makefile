PYTHON ?= python3
ISOFRONT_DATA ?= ../shared/data
BIN := .venv/bin
CUDA_EXTRA ?= $(if $(shell nvidia-smi 2>/dev/null | grep -E 'CUDA.*Version *: *12'),cuda12,cuda13)

.PHONY: demo test gpu-test quick check benchmark stubs reference pictures machine constraints

demo: .venv/installed
	$(BIN)/isofront plan phantom:VS01 --protocol example:schwannoma --front 30 --deliverable \
	    --service --out demo-result --overwrite
	@echo "To open the page, run: $(BIN)/isofront view demo-result"

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

quick: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not slow'

# It has an environment of its own, since two builds of CuPy cannot share one.
gpu-test:
	@command -v nvidia-smi >/dev/null && nvidia-smi -L | grep GPU || \
	    { echo "No NVIDIA GPU was found: nvidia-smi lists none. Check the driver." >&2; exit 1; }
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet -c constraints.txt -e '.[$(CUDA_EXTRA)]'
	.venv-gpu/bin/python -m tools.gpu_test

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed
	$(BIN)/python -m benchmarks.sweep

stubs: .venv/installed-dev
	$(BIN)/python -m grpc_tools.protoc -Iprotos --python_out=protos --pyi_out=protos \
	    --grpc_python_out=protos isofront_protos/v1/planner.proto

reference: .venv/installed
	$(BIN)/python -m tools.write_reference

pictures: .venv/installed-dev
	$(BIN)/python -m tools.tutorial_pictures

machine: .venv/installed
	mkdir -p build
	$(BIN)/isofront commission tools/built-in-machine/list.toml --files $(ISOFRONT_DATA) --overwrite \
	    --out planning/isofront_planning/dose/machine.toml --report build/machine.html

# Pins what is installed now.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	$(BIN)/isofront compile
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
