"""Draws the README's sheet, from the part of MIT-BIH record 208 that the sleepecg package ships."""

import sys
import tempfile
from pathlib import Path

from demo import ecgz, write_toy_record
from PIL import Image

with tempfile.TemporaryDirectory() as name:
    folder, output = Path(name), Path(sys.argv[1]).absolute()
    write_toy_record(folder)
    ecgz(folder, "encode", "toy", "--quality", "high", "-o", "208.ecgz")
    ecgz(folder, "plot", "208.ecgz", "--start", "4:10", "-o", str(output), "-f")
# A sheet has few colours, and with a palette it takes a fraction of the space.
Image.open(output).convert("RGB").quantize(32, Image.Quantize.FASTOCTREE).save(
    output, optimize=True
)
