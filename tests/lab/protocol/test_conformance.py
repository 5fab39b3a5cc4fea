"""The conformance page names real tests."""

import re
from pathlib import Path

TESTS = Path(__file__).resolve().parents[2]


def test_every_test_that_the_conformance_page_names_exists():
    page = (TESTS.parent / "docs/conformance.md").read_text()
    tables = page.partition("## RFC 8966")[2]
    rows = [row for row in tables.splitlines() if "By construction" not in row]
    names = [
        name for row in rows if row.startswith("|") for name in re.findall("`(.+?)`", row.split("|")[-2])
    ]
    sources = "".join(path.read_text() for suffix in ("cpp", "py") for path in TESTS.rglob(f"*.{suffix}"))
    joined = re.sub(r'"\s+"', "", sources)
    assert len(names) > 50
    assert [name for name in names if name not in joined] == []
