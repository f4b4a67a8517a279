"""Runs the Python blocks of manual pages, and writes what each prints below it.

Usage: python docs/show_outputs.py [PAGE.md ...]

With no page it does the README and the whole manual. The tests run pages through `with_outputs`.
"""

import contextlib
import io
import pathlib
import re
import sys
import tempfile
from unittest import mock

import cirq_google
import matplotlib.pyplot as plt

ROOT = pathlib.Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A Python block, and the text block that directly follows it, which is its output.
_BLOCK = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def with_outputs(page):
    """Returns a page's text with fresh outputs. Its blocks run in order, in an empty folder."""
    names = {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2].replace("your-processor", "willow_pink"), names)
        lines = [line.rstrip() + "\n" for line in printed.getvalue().splitlines()]
        return block[1] + (f"\n```text\n{''.join(lines)}```\n" if lines else "")

    def virtual_engine(*args, **kwargs):
        """The lines for real hardware run against virtual processors."""
        return cirq_google.engine.create_noiseless_virtual_engine_from_latest_templates()

    text = page.read_text(encoding="utf-8")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(cirq_google, "get_engine", virtual_engine),
    ):
        try:
            return _BLOCK.sub(run, text)
        finally:
            plt.close("all")


if __name__ == "__main__":
    for page in map(pathlib.Path, sys.argv[1:] or PAGES):
        page.write_text(with_outputs(page), encoding="utf-8")
