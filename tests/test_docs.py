"""The manual's examples run, and print what their pages say."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from pyomo_dana.options import Options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("getting-started", "models", "formulations", "services")),
    ],
)
def test_examples(page, capsys):
    blocks = re.findall(r"```(python|text)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert {kind for kind, _ in blocks} == {"python", "text"}
    names = {}
    for kind, text in blocks:
        if kind == "python":
            exec(text, names)
        else:
            assert capsys.readouterr().out == text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_option_is_documented():
    listed = re.findall(r"^\| `(\w+)`", (ROOT / "docs" / "options.md").read_text("utf-8"), re.M)
    assert {option.name for option in fields(Options)} <= set(listed)
