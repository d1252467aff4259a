import json

import msgspec
import numpy as np
import pytest

from gridcast.pipeline.compose import Composer
from tests.rig import series
from tests.rig.series import core_of


@pytest.mark.parametrize(
    "table",
    [
        {},
        {"granule": "1h", "horizon": "1h", "scenarios": 0},
        {"levels": [0.2], "coverages": [50, 99.5], "group": 'a "%b" group', "maximum": 61.123456},
        {"periods": ["30min", "1h"]},
        {"above": [60], "unit": "€,null,"},
    ],
)
@pytest.mark.parametrize("size", [1, 1e-9, 1e11])
def test_a_message_written_from_its_arrays_says_what_the_message_says(table, size):
    core, (seconds, values) = core_of(model="persistence", **table), series.prices(1)
    composer, issues = Composer(core.settings), series.push_all(core, (seconds, (values - np.median(values)) * size))
    for issue in issues[-3:]:
        messages = composer.forecast("null,\0", issue), composer.scenarios("null,\0", issue)
        written = [each and json.loads(each) for each in composer.encoded("null,\0", issue)]
        assert written == [json.loads(msgspec.json.encode(each)) for each in messages]
