PYTHON ?= python3
BIN := .venv/bin
PINS := -c envs/requirements.txt -c envs/requirements-dev.txt

.PHONY: run docs test test-long test-lowest test-peers validate speed frozen pins

run: .venv/.installed demo/archive
	mkdir -p demo/campaign/observations
	cd examples/paper && for file in config.yaml observations/*.yaml; do \
	    test -e ../../demo/campaign/$$file || cp $$file ../../demo/campaign/$$file; done
	$(BIN)/fpsw run demo/campaign

SPHINX := $(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs site
docs: .venv/.dev
	$(BIN)/python docs/generate.py
	$(SPHINX)
	@echo "The manual is site/index.html."

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/snakefmt --check Snakefile rules examples/module
	$(BIN)/mypy
	$(SPHINX)
	$(BIN)/python -m compileall -q scripts  # or each process that a test starts may do so again
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m "not long"

test-long: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m long

# The floors in pyproject.toml: all together, and beside the newest of the libraries under them.
LOWEST_TESTS := test_install test_stores test_settings products/test_plots readers/test_readers \
    readers/test_gbt_reader method/test_calibration method/test_godec workflow/test_gbt_workflow
NEWEST_floors :=
NEWEST_mixed := numpy scipy xarray
test-lowest: .lowest/floors/.installed .lowest/mixed/.installed
	for folder in $(^D); do \
	    OMP_NUM_THREADS=1 $$folder/bin/pytest -q $(LOWEST_TESTS:%=tests/%.py) || exit; done

test-peers: .venv/.dev $(patsubst %,.peers/%/.installed,b4r dysh pyspeckit decode pvextractor)
	OMP_NUM_THREADS=1 $(BIN)/pytest -rP tests/products/test_peers.py tests/products/test_peers_cube.py

validate: test-long
	$(BIN)/python benchmarks/validate.py --figure docs/images/validation.png

speed: .venv/.installed .peers/b4r/.installed .peers/dysh/.installed
	$(BIN)/python benchmarks/speed.py

AGAINST ?= HEAD
frozen: .venv/.installed
	$(BIN)/python benchmarks/frozen.py --against $(AGAINST)

pins: .venv/.dev
	$(BIN)/python envs/pin.py

demo/archive: | .venv/.installed
	rm -rf demo/archive.part
	$(BIN)/fpsw simulate demo/archive.part > /dev/null
	mv demo/archive.part $@

.venv/.installed: pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fpsw needs Python 3.11+: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PINS) -e .
	touch $@

.venv/.dev: .venv/.installed envs/requirements-dev.txt
	$(BIN)/python -m pip install --quiet $(PINS) -e '.[dev]'
	touch $@

.lowest/%/.installed: pyproject.toml envs/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) envs/lowest.py $(NEWEST_$*) > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet -c $(@D)/floors.txt -e . hatchling hypothesis pytest-xdist
	touch $@

# Other teams' packages, each in an environment of its own. b4r needs Python 3.11.
PEER_b4r := b4r==2024.7.0
# With pandas 3, dysh 1.1 fails on the big-endian columns of raw SDFITS.
PEER_dysh := dysh==1.1.0 specutils spectral-cube 'pandas<3'
PEER_decode := decode==2025.10.0 dems==2025.6.1
PEER_pvextractor := pvextractor==0.5
PEER_pyspeckit := pyspeckit==1.0.4
.peers/%/.installed:
	$(PYTHON) -m venv .peers/$*
	.peers/$*/bin/python -m pip install --quiet $(PEER_$*)
	touch $@
