"""`irpipe init`."""
