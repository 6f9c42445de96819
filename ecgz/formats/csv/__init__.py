"""CSV and other text tables. The literals hold all of the text but the signals' values."""
