"""EDF, EDF+ and BDF files. The layout is the file's name and header; annotations are literals."""
