import json

import pytest
from jsonschema import ValidationError
from openapi_spec_validator import validate

from gridcast_services.commands.setup import schema
from tests.rig.contracts import check_message, document


@pytest.mark.parametrize("name", ["tick", "forecast", "scenarios", "reject", "asyncapi", "openapi"])
def test_the_published_document_is_current(name, capsys):
    schema(name)
    assert json.loads(capsys.readouterr().out) == document(name), "run make contracts"


def test_the_openapi_document_is_valid():
    validate(document("openapi"))


def test_the_schemas_refuse_what_the_engine_refuses():
    tick = {"stream": "a", "time": "2026-06-01T10:00:00Z", "value": None}
    check_message("tick", [tick, tick | {"value": 1.5}])
    with pytest.raises(ValidationError):
        check_message("tick", tick | {"value": "1.5"})
