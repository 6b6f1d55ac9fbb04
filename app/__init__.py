"""flexcall: a grid operator's service that learns which data centers to ask for a load cut."""

from app import moved

moved.install()
