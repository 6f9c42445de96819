# An experiment: train a codebook, sweep some methods beside a codec of your own, and plot.
# Make redoes only what changed.
#
#   make                                              on a made-up record
#   make TRAIN=mitdb/101.hea TEST="mitdb/100.hea mitdb/103.hea"

BIN := $(if $(wildcard ../.venv/bin/ecgz),../.venv/bin/)
ECGZ ?= $(BIN)ecgz
PYTHON ?= $(BIN)python3
TRAIN ?= out/first.hea
TEST ?= out/second.hea

.DELETE_ON_ERROR:

# Each setting of your codec is one --against: a label, its decoded files, and its compressed files.
# Those that share a label make a curve.
STEPS := 4 8 16
comma := ,
OWN := $(foreach n,$(STEPS),--against rounding=out/step-$(n)/decoded$(comma)out/step-$(n)/packed)

out/curves.png: out/mine.ecgzcb $(STEPS:%=out/step-%/done) $(TEST) Makefile
	$(ECGZ) evaluate $(TEST) -m pmsb,dct,beat --codebook out/mine.ecgzcb --ratio 2,3,10 \
		--prdn 2,5,9 $(OWN) --csv --plot $@ -f > out/results.csv

out/step-%/done: own_codec.py $(TEST)
	$(PYTHON) own_codec.py $* $(@D) $(TEST)
	touch $@

out/mine.ecgzcb: $(TRAIN)
	$(ECGZ) train-codebook $(TRAIN) -m pmsb --preset cr12 -o $@ -f

# The two halves of the sample record: one to train on, and one to score.
out/first.hea: out/toy.ecgz
	$(ECGZ) decode $< --duration 2:30 -o $@ -f

out/second.hea: out/toy.ecgz
	$(ECGZ) decode $< --start 2:30 -o $@ -f

# Five minutes of P, R and T waves at an uneven rate, with noise. Real records say far more.
out/toy.ecgz:
	$(PYTHON) -c "import ecgz, numpy as np; time = np.arange(108_000) / 360; \
		phase = (1.2 * time + 0.3 * np.sin(time / 3)) % 1; \
		waves = [(0.2, 0.03, 0.15), (0.4, 0.013, 1.1), (0.7, 0.06, 0.3)]; \
		x = sum(size * np.exp(-((phase - at) / width) ** 2 / 2) for at, width, size in waves); \
		x += np.random.default_rng(0).normal(0, 0.01, len(x)); \
		ecgz.encode(np.rint(200 * x).astype('i2'), '$@', fs=360, gain=200, units='mV', names='II')"
