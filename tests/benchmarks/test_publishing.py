"""`make bench` puts each script's output in its place, and hides no failure."""

import importlib.util

import pytest

from benchmarks import __main__ as bench

PAGE = "Before\n<!-- {kind}: {command} -->\nstale\n<!-- end -->\nAfter\n"


def test_output_replaces_the_old_figures_on_every_page(tmp_path):
    pages = [tmp_path / "one.md", tmp_path / "two.md"]
    other = PAGE.format(kind="timed", command="speed")
    for page in pages:
        page.write_text(PAGE.format(kind="untimed", command="machine") + other)
    assert bench.main(["machine"], pages) == 0
    for page in pages:
        first = page.read_text().removesuffix(other)
        assert first.startswith("Before\n<!-- untimed: machine -->\n\nMeasured on")
        assert first.endswith("\n\n<!-- end -->\nAfter\n")
        assert "stale" not in first


def test_a_failed_script_is_shown_as_failed(tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE.format(kind="timed", command="rates nothing"))
    assert bench.main([], [page]) == 1
    assert "This run failed" in page.read_text()
    assert "stale" not in page.read_text()


@pytest.mark.parametrize("page", bench.PAGES, ids=lambda page: page.name)
def test_the_manual_asks_only_for_scripts_that_exist(page):
    scripts = {place[3].split()[0] for place in bench.PLACE.finditer(page.read_text("utf-8"))}
    assert scripts
    assert all(importlib.util.find_spec(f"benchmarks.{script}") for script in scripts)
