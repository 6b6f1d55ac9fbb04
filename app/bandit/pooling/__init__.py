"""Models that learn from the whole fleet, fitted afresh each round from the sites' sufficient statistics."""
