"""Bytes to arrays: frame CSVs, FLIR binaries, packed cubes and logs."""
