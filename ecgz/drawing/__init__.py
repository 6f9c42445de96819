"""Signals on ECG paper: the sheets of `plot`, and what the pictures of `evaluate` share with them."""
