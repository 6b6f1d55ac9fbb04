"""Checking what is stored against the facts."""
