"""The stages of `pipeline: published` and `pipeline: published-sensors`."""

from irpipe.studies.published import sensors  # noqa: F401
