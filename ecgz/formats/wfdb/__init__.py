"""WFDB records: a header, and signal files in any of its sample formats."""
