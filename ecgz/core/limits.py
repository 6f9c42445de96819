"""Limits, set above anything real. Past one, ecgz refuses before it allocates."""

MAX_CHANNELS = 4096
# Samples in one chunk, all channels together. Memory follows this.
MAX_CHUNK_SAMPLES = 1 << 23
# Bytes of one stored block, or of a chunk's literals once expanded.
MAX_BLOCK_BYTES = 1 << 28
# Bytes of a source's header, and of the container's once expanded.
MAX_HEADER_BYTES = 1 << 24
MAX_LINE_BYTES = 1 << 20
MAX_CODEBOOK_BYTES = 1 << 23
MAX_FRAMES = 1 << 36  # two years at 1000 Hz
MIN_RATE, MAX_RATE = 1e-6, 1e9
# A member of a ZIP file is refused if it is larger than this, and so many times its stored size
# too. Recordings inflate by less than 30 times.
MAX_INFLATED_BYTES, MAX_INFLATION = 1 << 26, 200
