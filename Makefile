PYTHON ?= python3
BIN := .venv/bin
export ORT_DISABLE_TELEMETRY := 1

# The ADC board's settings. docs/building-a-box.md explains them.
VOLTS = 51050
AMPS = 27970
VA = $(VOLTS)
VB = $(VOLTS)
VC = $(VOLTS)
IA = $(AMPS)
IB = $(AMPS)
IC = $(AMPS)
VN = 0
IN = 0
CONVERSION_HZ = 12000
BAUD = 460800
IMAGE = build/faultpin-pico.uf2
EMULATOR := hil/firmware/emulator

.PHONY: demo test lint accuracy firmware emulator

demo: .venv/demo-installed
	$(BIN)/faultpin demo

test: .venv/test-installed
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

accuracy: .venv/test-installed emulator
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python benchmarks/accuracy_page.py $(if $(RECORDS),--records $(RECORDS))

firmware: .venv/demo-installed
	@$(BIN)/python -m faultpin_hil._board.image '$(IMAGE)' \
		$(foreach name,VA VB VC IA IB IC VN IN CONVERSION_HZ BAUD,'--$(name)=$($(name))')

emulator: $(EMULATOR)/node_modules/installed

$(EMULATOR)/node_modules/installed: $(EMULATOR)/package.json
	cd $(EMULATOR) && npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "faultpin needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/%-installed
.venv/%-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[$*]'
	@touch $@
