"""Fake sites and an operator, playing days against a live server over HTTP alone."""
