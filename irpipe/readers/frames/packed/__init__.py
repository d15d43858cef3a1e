"""The HDF5 cube that `irpipe pack` writes."""
