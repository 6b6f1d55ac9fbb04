"""Programs: their settings, and each at a glance."""
