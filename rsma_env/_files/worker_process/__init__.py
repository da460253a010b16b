"""The child process that reads MATLAB, HDF5 and NetCDF files, whose libraries can crash or hang on a damaged one.

`isolated.py` starts it as a package of its own, so that it need not wait for Gymnasium to load. Its imports are
therefore relative, and none leaves this folder. `serve.py` has the conversation between the two processes.
"""
