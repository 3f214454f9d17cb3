PYTHON ?= python3
FIREDRAKE ?= $(HOME)/.cache/spdecub/firedrake
BIN := $(CURDIR)/.venv/bin
PYTEST := -m pytest -q -n auto

# Tests and benchmarks bring their own parallelism.
export OMP_NUM_THREADS := 1

.PHONY: demo test lint docs gallery benchmark firedrake
.PRECIOUS: .venv/.with-%

demo: .venv/.with-plot
	mkdir -p output
	cd output && $(BIN)/python ../examples/stochastic_heat.py

ifeq ($(wildcard $(FIREDRAKE)/.firedrake-*)$(SPDECUB_REQUIRE_FIREDRAKE),)
test: .venv/.with-test
	$(BIN)/python $(PYTEST)
	@echo "The tests that need Firedrake were skipped; 'make firedrake' builds it."
else
test: .venv/.with-test firedrake
	$(FIREDRAKE)/bin/python $(PYTEST) -m firedrake
	$(BIN)/python $(PYTEST) -m "not firedrake"
endif

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.with-docs
	$(BIN)/mkdocs build --strict
	$(BIN)/python scripts/check_site.py site

gallery: firedrake
	$(FIREDRAKE)/bin/python scripts/make_gallery.py $(EXAMPLES)

benchmark: .venv/.with-benchmark $(if $(wildcard $(FIREDRAKE)/.firedrake-*),firedrake)
	mkdir -p output
	cd output && $(BIN)/python ../benchmarks/many_digits.py
	cd output && $(BIN)/python ../benchmarks/against_loops.py
	cd output && $(BIN)/python ../benchmarks/long_runs.py
	cd output && $(BIN)/python ../benchmarks/white_noise_peer.py
	cd output && $(BIN)/python ../benchmarks/against_peers.py
	cd output && $(BIN)/python ../benchmarks/jumps.py
	cd output && $(BIN)/python ../benchmarks/large_box.py
	cd output && $(BIN)/python ../benchmarks/scaling.py
	cd output && $(BIN)/python ../benchmarks/error_bars.py --problems 1080 --seconds 60 --seed 83
	cd output && $(BIN)/python ../benchmarks/error_bars.py cubature --problems 360 --seconds 20 --seed 11
	cd output && $(BIN)/python ../benchmarks/mechanisms.py --problems 104 --most 3 --seconds 20
	cd output && $(BIN)/python ../benchmarks/methods.py
	cd output && $(BIN)/python ../benchmarks/hjm_swaption.py
	cd output && $(BIN)/python ../benchmarks/hjm_bermudan.py
	cd output && $(BIN)/python ../benchmarks/hjm_ratios.py
	cd output && $(BIN)/python ../benchmarks/hjm_deltas.py
	cd output && $(BIN)/python ../benchmarks/derivative_ratios.py
ifneq ($(wildcard $(FIREDRAKE)/.firedrake-*),)
	cd output && $(FIREDRAKE)/bin/python ../benchmarks/firedrake_monte_carlo.py
	cd output && $(FIREDRAKE)/bin/python ../benchmarks/firedrake_scaling.py
	cd output && $(FIREDRAKE)/bin/python ../benchmarks/firedrake_solvers.py
	cd output && $(FIREDRAKE)/bin/python ../benchmarks/error_bars.py mesh mesh_limit mesh_unrefined \
		--problems 120 --seconds 400 --seed 23
else
	@echo "The Firedrake benchmarks were skipped; 'make firedrake' builds it."
endif

# Several checkouts may share one Firedrake, so the stamp records which one is installed there.
firedrake:
	scripts/install-firedrake $(FIREDRAKE)
	@wanted="$(CURDIR) $$(cksum < pyproject.toml)"; stamp=$(FIREDRAKE)/.spdecub; \
	[ "$$(cat $$stamp 2>/dev/null)" = "$$wanted" ] || \
	{ $(FIREDRAKE)/bin/python -m pip install -q -e ".[test,firedrake]" && echo "$$wanted" > $$stamp; }

.venv/.with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
