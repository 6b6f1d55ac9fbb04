import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support.api import Api, bearer, connect, live_a_little, use_the_market

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode))
def test_no_request_gets_a_server_error_or_an_answer_outside_the_schema(live, mode):
    schema, statuses = schemathesis.openapi.from_url(f"{live.url}/openapi.json"), set()
    with connect(live) as client:
        operations = [result.ok() for result in schema.get_all_operations()]
        assert len(operations) > 28
        for_reading = lived_in(client, with_market=True)
        for operation in operations:
            if mode is schemathesis.GenerationMode.NEGATIVE and not operation.path.startswith("/v1/"):
                continue
            is_of_rounds = operation.path.startswith("/v1/programs/{program}/rounds")
            program = for_reading if operation.method.upper() == "GET" else lived_in(client, not is_of_rounds)
            exercise(operation, mode, program, live.token, statuses)
    assert statuses >= ({200, 201, 404, 409, 422} if mode is schemathesis.GenerationMode.POSITIVE else {422})


def lived_in(client, with_market):
    program = Api(client).program(policy="random")
    live_a_little(program, range(2))
    if with_market:
        use_the_market(program, 2)
    return program


def exercise(operation, mode, program, token, statuses):
    @settings(max_examples=8, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(case=operation.as_strategy(generation_mode=mode), aim=st.sampled_from([True, True, True, False]))
    def run(case, aim):
        if aim:  # a random id would only ever get a 404
            real = {
                "program": program.id,
                "site": "a",
                "round": 1,
                "event": "e",
                "statement": "s",
                "name": "n",
                "booking": 1,
            }
            case.path_parameters = {name: real[name] for name in case.path_parameters or {}}
        if isinstance(wait := (case.query or {}).get("wait"), int | float | str) and wait != 0:
            case.query["wait"] = 0.01 if mode is schemathesis.GenerationMode.POSITIVE else "never"
        statuses.add(case.call_and_validate(headers=bearer(token), checks=CHECKS).status_code)

    run()
