BIN := .venv/bin
# Where it exists, this wrapper gives Ray and MLflow a network of loopback alone.
LOOPBACK := $(wildcard ../shared/bin/loopback)
READY := .venv/.installed
COMPILED := .venv/.compiled

.PHONY: install demo test test-fast test-release lint stub docs bench openghg rhime package oldest

install: $(COMPILED)

# pip would compile the libraries on one core, and compileall uses all. Like pip, it passes over any broken module.
$(READY): pyproject.toml constraints.txt
	python3 -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev,lab,met,stilt]'
	$(BIN)/python -m compileall -qq -j 0 .venv/lib || true
	touch $@

$(COMPILED): $(READY)
	$(BIN)/python -m emuray.precompile
	touch $@

demo: $(COMPILED)
	$(LOOPBACK) $(BIN)/emuray demo

test: $(COMPILED)
	$(LOOPBACK) $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder --durations 30 -m 'not release and not install'

# The demo, the notebooks, the recipes of conf/ and of the lab, and the manual's commands.
test-release: $(COMPILED)
	$(LOOPBACK) $(BIN)/pytest -n 2 --dist loadgroup --durations 10 -m 'release and not install'

test-fast: $(COMPILED)
	$(BIN)/pytest -n 2 -m 'not slow and not long and not release and not install'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After changing a setting, write again the stub that editors read, and the manual's page of keys.
stub: $(READY)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m tests.stub
	$(BIN)/python -m tests.keys

docs: $(READY)
	$(BIN)/mkdocs build --strict

# The results go into docs/scores/, and the manual's figures are drawn from those.
# ONLY names some of the benchmarks: make bench ONLY="regrid gp"
bench: $(COMPILED)
	PATH="$(abspath $(BIN)):$$PATH" $(LOOPBACK) $(BIN)/python -m benchmarks $(ONLY)
	$(BIN)/python -m benchmarks.figures

# These install into new environments, so they need the package index. They wrap Ray themselves.
openghg: $(READY)
	$(BIN)/pytest -m install -k openghg

rhime: $(READY)
	python3 -m venv .venv-rhime
	.venv-rhime/bin/pip install --quiet openghg_inversions
	RHIME_PYTHON="$(abspath .venv-rhime/bin/python)" $(MAKE) bench ONLY="$(or $(ONLY),rhime rhime_met)"

package: $(READY)
	$(BIN)/pytest -m install -k installed

# The fast tier on the lowest version of each dependency that pyproject.toml allows.
oldest:
	python3 -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([^"]*\)>=\([0-9.]*\).*/\1==\2.*/p' pyproject.toml > .venv-oldest/lowest.txt
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/lowest.txt --editable '.[dev]'
	.venv-oldest/bin/pytest -n 2 -m 'not slow and not long and not release and not install'
