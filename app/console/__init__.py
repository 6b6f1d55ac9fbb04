"""The operator's web pages: HTML and SVG from the server, with no script and nothing from elsewhere."""

from fastapi import FastAPI

from app.console import program_pages, round_pages, signing_in, site_pages


def install(app: FastAPI) -> None:
    for module in (signing_in, program_pages, round_pages, site_pages):
        app.include_router(module.router, include_in_schema=False)
