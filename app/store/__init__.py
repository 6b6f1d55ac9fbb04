"""Tables and queries. Every function takes a connection whose transaction the caller owns."""

from sqlalchemy import Connection

from app.store.database import Database
from app.store.errors import Unavailable

__all__ = ["Connection", "Database", "Unavailable"]
