"""Marks for tests of what Windows does not have."""

import sys

import pytest


def not_on_windows(reason):
    return pytest.mark.skipif(sys.platform == "win32", reason=reason)


ODD_FILE_NAME = not_on_windows("Windows does not allow such a name for a file")
