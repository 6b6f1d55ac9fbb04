"""Meters: taking readings, verifying calls against them, and showing what they say."""
