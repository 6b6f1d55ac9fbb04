"""Readers of job and fleet files. `app.files` reads their tables, and prices."""
