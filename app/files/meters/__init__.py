"""Meter files: Green Button XML and CSV, Smart Meter Texas, and loggers' plain series."""
