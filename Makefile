PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
BOOK := .venv/.book

# Every notebook starts a kernel, which is slow without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

# uv takes seconds where pip takes a minute. pip is the fallback, as only it reads pip.conf.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(1) \
	|| $(BIN)/python -m pip install --quiet $(1)

.PHONY: book read pdf lab browser test lint bench lock

book: $(BOOK)
	$(BIN)/mtq book

read: $(BOOK)
	$(BIN)/mtq serve

# The book, and in it _build/html/mtq.pdf, which its front page links. It needs Chrome or Chromium.
pdf: $(READY)
	$(BIN)/python tools/pdf.py --find-browser
	MTQ_PDF=1 $(BIN)/mtq book
	$(BIN)/python tools/pdf.py _build/html

# For JupyterLab's own options: make lab ARGS="retrial_repair --port 8900"
lab: $(READY)
	$(BIN)/mtq lab $(ARGS)

# Opens the pages of `make book` in Chromium, which must be on the PATH.
browser: $(READY)
	$(BIN)/pytest tests/browser/browse_*.py --numprocesses=auto --maxprocesses=4 --dist=load

# With the two MALLOC settings, glibc reuses the memory of large arrays and need not map it anew.
test: $(READY)
	OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 \
		$(BIN)/pytest --numprocesses=auto --maxprocesses=8

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(READY)
	@$(call install,--constraint requirements.lock --editable ".[bench]")
	$(BIN)/python -m benchmarks

# Run this after changing the dependencies in pyproject.toml. It keeps the pins that still fit.
lock: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate \
		--extra book --extra dask --extra dev --extra lab --custom-compile-command "make lock" \
		pyproject.toml --output-file requirements.lock

$(READY): $(BOOK)
	@$(call install,--requirement requirements.lock)
	@touch $@

# A reader needs only this much. On some systems JupyterLab's dependencies must be compiled.
$(BOOK): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "mtq needs Python 3.11 or later; try: make PYTHON=python3.11"; exit 1; }
	@echo "Installing the locked packages into .venv"
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock uv
	@$(call install,--constraint requirements.lock --editable ".[book]")
	@touch $@
