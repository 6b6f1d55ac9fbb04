"""Why a use case refuses."""


class Refusal(Exception):
    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {message}" if field else message)
        self.message, self.field = message, field


class NotFound(Refusal):
    pass


class Conflict(Refusal):
    """The request is sound, and at odds with what has already happened."""


class Invalid(Refusal):
    """The request does not suit this program or this site."""


class Forbidden(Refusal):
    """The caller's token does not allow it."""


class Archived(Conflict):
    """What the request needs is no longer in the database."""
