"""Alembic migrations. `flexcall migrate` runs them, and they never import the live tables."""
