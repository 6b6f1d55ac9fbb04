"""A round, from what it sees to what it answers."""
