"""Signals on ECG paper: the sheets of `plot`, and what `evaluate`'s pictures share with them."""
