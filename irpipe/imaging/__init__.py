"""Plain functions on pictures. They open no files and know nothing of settings or dask."""
