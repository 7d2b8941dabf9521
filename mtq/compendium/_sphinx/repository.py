"""The repository's address, which a build knows only on GitHub: for Binder, and for installing."""

import os
import re
from typing import Any


def address() -> str:
    """Return the address that GitHub Actions gives, or nothing."""
    name = os.environ.get("GITHUB_REPOSITORY", "")
    found = f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
    return found if re.fullmatch(r"https://[\w.-]+/[\w.-]+/[\w.-]+", found) else ""


def add_buttons(_: Any, config: Any) -> None:
    """Link the repository, and launch each chapter in the working copy that `postBuild` makes."""
    if address().startswith("https://github.com/"):  # Binder reaches no other GitHub server
        config.html_theme_options |= {
            "repository_url": address(),
            "repository_branch": os.environ.get("GITHUB_SHA", "main"),
            "use_repository_button": True,
            "path_to_docs": "_lab",
            "launch_buttons": {
                "binderhub_url": "https://mybinder.org",
                "notebook_interface": "jupyterlab",
            },
        }


def addressed(markdown: str) -> str:
    """Put the address in place of URL in the lines that install mtq, and in what explains it."""
    if not address():
        return markdown
    markdown = re.sub(r"Below, `URL` stands for .*?\.\n", "It is at `URL`.\n", markdown, flags=re.S)
    return re.sub(r"(?<=git\+)URL|(?<=git clone )URL|(?<=`)URL(?=`)", address(), markdown)
