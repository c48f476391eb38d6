"""Run the Python blocks of the README and the manual: ``python docs/run_examples.py [PAGE ...]``.

The blocks of a page run in order, in one namespace and a temporary folder. A warning is an error,
except in a block that starts with ``# This warns.``, which must give one.
"""

from __future__ import annotations

import io
import os
import re
import sys
import tempfile
import textwrap
import traceback
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib

DOCS = Path(__file__).resolve().parent
WARNS = "# This warns."
_BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)


def blocks(page: Path) -> Iterator[tuple[int, str]]:
    """Yield the number of each block's first line, and its code."""
    text = page.read_text(encoding="utf-8")
    for match in _BLOCK.finditer(text):
        yield text.count("\n", 0, match.start(2)) + 1, textwrap.dedent(match[2])


def run_block(page: Path, line: int, code: str, namespace: dict[str, Any]) -> None:
    """Run one block, so that tracebacks give the page's own line numbers."""
    must_warn, unseen = code.startswith(WARNS), io.StringIO()
    with (
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(unseen),
        redirect_stderr(unseen),
    ):
        warnings.simplefilter("error")
        if must_warn:
            # The package's warnings all derive from this, and deprecations do not.
            warnings.simplefilter("always", UserWarning)
        exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
    if must_warn and not caught:
        raise AssertionError(f"The block starts with {WARNS!r}, but gave no warning.")


def run_page(page: Path) -> bool:
    """Run a page up to its first failure, and return whether it had none."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    found = list(blocks(page))
    for line, code in found:
        try:
            run_block(page, line, code, namespace)
        except Exception:
            traceback.print_exc()
            print(f"FAILED {page}:{line}", flush=True)
            return False
    print(f"ok     {page.name}, blocks: {len(found)}", flush=True)
    return True


def main(arguments: list[str]) -> int:
    """Run the named pages, or else all of them, and return the exit status."""
    matplotlib.use("agg")
    pages = [Path(argument).resolve() for argument in arguments]
    home, passed = Path.cwd(), True
    for page in pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            passed &= run_page(page)
            os.chdir(home)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
