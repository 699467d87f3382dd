"""Keeps one comment on a pull request up to date."""

import hashlib
import os
from collections.abc import Iterator
from typing import Any

import httpx2

from runner.auth.network import client_options
from runner.errors import UnavailableError

MAX_CHARACTERS = 65_000
_PAGE_SIZE = 100


def update_comment(token: str, number: int, key: str, text: str, *, create: bool) -> None:
    """Replace this action's comment for `key`. Without one, add it only if `create` is set."""
    marker = f"<!-- evalrun {hashlib.sha256(key.encode()).hexdigest()[:12]} -->\n"
    body = {"body": (marker + text)[:MAX_CHARACTERS]}
    api = os.environ.get("GITHUB_API_URL", "https://api.github.com")
    headers = {"authorization": f"Bearer {token}", "accept": "application/vnd.github+json"}
    issues = f"{api}/repos/{os.environ['GITHUB_REPOSITORY']}/issues/"
    try:
        with httpx2.Client(base_url=issues, headers=headers, **client_options(api)) as client:
            # Anyone can copy the marker into a comment of their own.
            login = _own_login(client, api)
            for comment in _comments(client, number):
                author = comment.get("user") or {}
                is_ours = author.get("login") == login if login else author.get("type") == "Bot"
                if is_ours and str(comment.get("body")).startswith(marker):
                    client.patch(f"comments/{int(comment['id'])}", json=body).raise_for_status()
                    return
            if create:
                client.post(f"{number}/comments", json=body).raise_for_status()
    except httpx2.HTTPStatusError as error:
        raise UnavailableError(
            f"The pull request got no comment: GitHub answered {error.response.status_code}.",
            fix="Give the job `pull-requests: write`, or set `github-token` to ''.",
        ) from error
    except (httpx2.HTTPError, ValueError) as error:
        raise UnavailableError(f"The pull request got no comment: {error}.") from error


def _own_login(client: httpx2.Client, api: str) -> str | None:
    """None for an app's token, such as a workflow's own, which is no user's."""
    response = client.get(f"{api}/user")
    return str(response.json()["login"]) if response.is_success else None


def _comments(client: httpx2.Client, number: int) -> Iterator[dict[str, Any]]:
    for page in range(1, 31):
        response = client.get(f"{number}/comments", params={"per_page": _PAGE_SIZE, "page": page})
        yield from (comments := response.raise_for_status().json())
        if len(comments) < _PAGE_SIZE:
            return
