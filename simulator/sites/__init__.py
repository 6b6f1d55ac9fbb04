"""Models of data centers. Each is a `Fleet` that can be run many times on the same random draws."""
