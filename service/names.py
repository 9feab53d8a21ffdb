"""Resource names and page tokens, as clients send them."""

import re

from fetfit.service.errors import invalid_field

_PAGE, _MOST_PAGE = 50, 200


def resource_id(name: str, collection: str, field: str) -> str:
    match = re.fullmatch(rf"{collection}/([A-Za-z0-9_-]{{1,64}})", name)
    if match is None:
        raise invalid_field(field, f"{name[:80]!r} is not a name of the form {collection}/ID. Check it.")
    return match[1]


def page_request(size: int, token: str) -> tuple[int, int | None]:
    if size < 0:
        raise invalid_field("page_size", "A page's size cannot be negative.")
    if token and not re.fullmatch(r"p[0-9a-f]{1,15}", token):
        raise invalid_field(
            "page_token", "This is no page token. Send the next_page_token of the page before."
        )
    return min(size or _PAGE, _MOST_PAGE), int(token[1:], 16) if token else None


def page_token(before: int | None) -> str:
    return "" if before is None else f"p{before:x}"
