"""Hospital and Holter files: runs of samples inside bytes that must be kept.

A small reader for each format finds the runs and says what they mean, as a `Document`. The rest is
shared: `timeline` makes the rhythm leads into channels, `source` cuts the file into templates and
samples, and `restorer` puts it together again. docs/format/hospital.md explains the design.
"""
