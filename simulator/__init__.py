"""Fake data centers, real price and job files, replays against a live server, and the experiments."""
