"""Speed, size and memory, beside ecgz's peers. Run by `make bench` and `make papers`."""
