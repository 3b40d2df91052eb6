"""The manual's samples that need no server run as they stand."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = [
    sample
    for page in ("README.md", "docs/modelling.md")
    for sample in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
]


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
def test_sample_solves_its_problem(sample, monkeypatch):
    import sala

    results, solve = [], sala.solve
    monkeypatch.setattr(
        sala, "solve", lambda *a, **k: results.append(solve(*a, **k)) or results[-1]
    )
    exec(sample, {})
    assert [result.status for result in results] == ["optimal"]
