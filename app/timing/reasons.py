"""Why a site was or was not called."""

from enum import IntEnum, auto


class Reason(IntEnum):
    """The numbers are stored, so new reasons go at the end."""

    SELECTED = auto()
    CONTINUING = auto()
    OUTRANKED = auto()
    TARGET_MET = auto()
    TOO_SMALL = auto()
    DISABLED = auto()
    STALE = auto()
    UNAVAILABLE = auto()
    NO_PRICE = auto()
    PRICE_NOT_POSITIVE = auto()
    MIN_NOTICE_MINUTES = auto()
    MIN_DURATION_MINUTES = auto()
    MAX_DURATION_MINUTES = auto()
    MIN_REST_MINUTES = auto()
    MAX_CALLS_PER_DAY = auto()
    MAX_CALLS_PER_WEEK = auto()
    MAX_KWH_PER_WEEK = auto()
    ALREADY_CALLED = auto()
    HELD_BACK = auto()
    BOOKED = auto()
    BOOKED_LATER = auto()

    @property
    def label(self) -> str:
        return self.name.lower()


CALLED = (Reason.SELECTED, Reason.CONTINUING, Reason.BOOKED)
ELIGIBLE = (*CALLED, Reason.OUTRANKED, Reason.TARGET_MET, Reason.TOO_SMALL)
