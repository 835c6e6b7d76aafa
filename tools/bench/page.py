"""The places in the docs that hold measured figures."""

from pathlib import Path

from lab import ROOT

PAGE = ROOT / "docs/performance.md"


def publish(name: str, text: str, page: Path = PAGE) -> None:
    """Replace what stands between <!-- NAME --> and <!-- end -->."""
    before, mark, rest = page.read_text().partition(f"<!-- {name} -->")
    if not mark:
        raise RuntimeError(f"{page} has no <!-- {name} --> to put its figures after")
    page.write_text(f"{before}{mark}\n\n{text}\n\n{rest[rest.index('<!-- end -->'):]}")
