"""`irpipe view`: a page on this machine, to look through a recording and draw on it."""
