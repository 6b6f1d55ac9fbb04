"""Answering with CSV, for a client that prefers it."""

from typing import Any

from fastapi import Request, Response

MAY_BE_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


def csv_file(name: str, text: str) -> Response:
    """``name`` is made of ids, which hold nothing that needs escaping."""
    return Response(text, media_type="text/csv", headers={"Content-Disposition": f'attachment; filename="{name}.csv"'})


def prefers_csv(request: Request) -> bool:
    quality = {}
    for choice in request.headers.get("accept", "").lower().replace(" ", "").split(","):
        weight = choice.partition(";q=")[2][:5]
        quality[choice.partition(";")[0]] = float(weight) if weight.replace(".", "", 1).isdecimal() else 1.0
    return quality.get("text/csv", 0.0) > quality.get("application/json", 0.0)
