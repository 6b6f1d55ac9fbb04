"""Fake data centers, real price and job files, replays against a live server, and the experiments."""

import app  # noqa: F401 (it installs the old import paths, some of which are this package's)
