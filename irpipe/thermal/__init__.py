"""Plain functions of heat transfer, in SI with temperatures in C. They open no files."""
