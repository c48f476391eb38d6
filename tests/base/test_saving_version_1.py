"""Files of the first format still give what they gave when they were written."""

import json

import pytest

import nmarmodels as nm
from tests.inputs.models import every_model
from tests.reference.saved.make import FOLDER, values_of


@every_model
def test_a_version_1_file_gives_its_values(kind):
    path = FOLDER / f"{kind.name}-1.pickle"
    expected = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    results = nm.load(path)
    found = values_of(results, kind)
    assert found["summary"] == expected["summary"]
    for name, table in expected["tables"].items():
        given = found["tables"][name]
        assert (given["index"], given["columns"]) == (table["index"], table["columns"]), name
        for row, kept in zip(given["data"], table["data"], strict=True):
            near = [pytest.approx(x, rel=1e-8) if isinstance(x, float) else x for x in kept]
            assert row == near, name
    assert results.model.fit().params.to_numpy() == pytest.approx(results.params, rel=1e-6)
