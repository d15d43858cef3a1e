"""Writing and reopening results: NetCDF, tables, provenance and safe replacement."""
