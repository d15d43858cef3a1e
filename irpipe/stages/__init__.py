"""Stages: labelled data in, labelled data out.

Every run imports these modules to find the stages, except those whose names start with an
underscore. They bring in heavy libraries, so their stage imports them when it runs.
"""
