"""NumPy arrays, in .npy files or in memory. Integers are stored units, and floats physical."""
