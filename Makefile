# `make demo` and `make test` need only Python 3.11 or later and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The folder of MIT-BIH records, or one that holds mitdb/ and, for `make bench`, ptbxl/.
# Without DATA it is the one that the tests use: ECGZ_DATA, or else ./data.
DATA ?=
RECORDS = $(or $(DATA),$(ECGZ_DATA),data)
MITDB = $(or $(wildcard $(RECORDS)/mitdb),$(RECORDS))

KERNELS := $(shell find ecgz -name '*.pyx' -o -name '*.pxd')
BUILT := $(VENV)/.built

.PHONY: demo test lint fuzz portable install-check codebooks data bench papers figure clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet "setuptools>=77" "Cython>=3.3"
	touch $@

$(BUILT): $(VENV)/.tools setup.py $(shell find ecgz -name "*.h") $(KERNELS)
	$(BIN)/pip install --quiet --no-build-isolation --editable ".[dev]"
	$(BIN)/python -m compileall -q ecgz
	touch $@

$(VENV)/.peers: $(BUILT)
	-$(BIN)/pip install --quiet pcodec
	-$(BIN)/pip install --quiet pysz
	-$(BIN)/pip install --quiet "openecg[report]"
	touch $@

demo: $(BUILT)
	$(BIN)/python examples/demo.py $(DATA)

test: $(BUILT)
	ECGZ_DATA="$(RECORDS)" $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(BUILT)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(KERNELS)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Our parsers and decoders, on mutated files, under AddressSanitizer.
ROUNDS ?= 20000
SEED ?= 0
fuzz: $(BUILT)
	$(BIN)/python tools/with_kernels.py sanitized tests/fuzz.py --rounds $(ROUNDS) --seed $(SEED)

# The compatibility files, through kernels built at -O0 with no vector code.
portable: $(BUILT)
	$(BIN)/python tools/with_kernels.py portable -m pytest tests/test_compatibility.py

# FROM is any of wheel, sdist and git.
FROM ?= wheel
install-check: $(BUILT)
	$(BIN)/python tools/check_install.py --python $(PYTHON) $(FROM)

TRAINING = $(addprefix $(MITDB)/,$(shell cat tools/training-half.txt))
CODEBOOKS ?= codebooks
codebooks: $(BUILT)
	for preset in cr18 cr15 cr12 cr6; do $(BIN)/ecgz train-codebook $(TRAINING) -f -m pmsb \
		--preset $$preset -o $(CODEBOOKS)/pmsb-$$preset.ecgzcb || exit; done
	for preset in two-stage single-stage; do $(BIN)/ecgz train-codebook $(TRAINING) -f -m msvq \
		--preset $$preset -o $(CODEBOOKS)/msvq-$$preset.ecgzcb || exit; done
	$(BIN)/ecgz train-codebook $(TRAINING) -f -m dct -o $(CODEBOOKS)/dct.ecgzcb

data: $(BUILT)
	$(BIN)/python -c "import wfdb; wfdb.dl_database('mitdb', '$(RECORDS)/mitdb')"

# ONLY names some of: detector, lossless, general, beat, fidelity, methods, training, live, hospital,
# scale, database, short.
bench: $(VENV)/.peers
	$(BIN)/python -m compileall -q ecgz
	$(BIN)/python -m benchmarks $(RECORDS) $(ONLY)

papers: $(BUILT)
	$(BIN)/python -m benchmarks.papers $(RECORDS) $(ONLY)

figure: $(BUILT)
	$(BIN)/python examples/sheet.py docs/sheet.png
	mkdir -p build
	$(BIN)/ecgz evaluate $(MITDB) -m all --cr 6,12,25,50,100 --tolerance 25uV,50uV,100uV \
		--preset cr18,cr15,cr12,cr6,two-stage --thresholds 85,20/340,80/1400,320/5400,1300 \
		--ratio 2,3,5,10 --range-size 4,8,16,32 --channels 0 --annotations none --csv -f \
		--plot docs/rate-distortion.png > build/rate-distortion.csv

clean:
	rm -rf $(VENV) build dist *.egg-info
	find ecgz -name '*.so' -delete
