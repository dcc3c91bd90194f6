"""Running the mutants takes long. That each still fits its source is quick to see."""

import re

from mutants import MUTANTS, ROOT, pattern


def test_each_mutant_changes_exactly_one_place():
    misfits = [
        (file, old)
        for (file, _), changes in MUTANTS.items()
        for old, _ in changes
        if len(re.findall(pattern(old), (ROOT / file).read_text(encoding="utf-8"))) != 1
    ]
    assert not misfits
