"""Files of named arrays: MATLAB's, HDF5 and .npz. One array is read, and stored as a .npy file."""
