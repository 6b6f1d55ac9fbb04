"""The operator's web pages: HTML and SVG from the server, with no script and nothing from elsewhere."""

from fastapi import FastAPI

from app.console import (
    access_pages,
    event_pages,
    meter_pages,
    payment_pages,
    price_pages,
    program_pages,
    round_pages,
    signing_in,
    site_pages,
    term_pages,
)

SIGNED_IN = (
    access_pages,
    program_pages,
    round_pages,
    site_pages,
    term_pages,
    price_pages,
    event_pages,
    meter_pages,
    payment_pages,
)


def install(app: FastAPI) -> None:
    for module in (signing_in, *SIGNED_IN):
        app.include_router(module.router, include_in_schema=False)
