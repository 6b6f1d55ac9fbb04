"""Why the database cannot be used."""


class Unavailable(Exception):
    """The database cannot serve this now. The transaction is whole or absent, so it can be tried again."""


class UnusableDatabase(Exception):
    """The database cannot be used until someone steps in."""
