"""The examples of docs/models.md run, and print what the page says."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "models.md"


def test_examples(capsys):
    blocks, names = re.findall(r"```(python|text)\n(.*?)```", PAGE.read_text("utf-8"), re.S), {}
    assert len(blocks) > 5
    for kind, text in blocks:
        if kind == "python":
            exec(text, names)
        else:
            assert capsys.readouterr().out == text
