import json

import pytest

from dante.plant import supervisor_requests as requests

# What version 0.1.0 sends and understands. A newer command line must still reach a plant that it has started.
RELEASED_MESSAGES = [
    (requests.DescribeRequest(), '{"do": "describe"}'),
    (requests.NotReadyRequest(), '{"do": "not_ready"}'),
    (requests.ReloadRequest([{}, None]), '{"do": "reload", "blueprint": [{}, null]}'),
    (requests.DownRequest(), '{"do": "down"}'),
    (requests.ResetRequest(0, "", ""), '{"do": "reset", "cpu": 0, "user": "", "code": ""}'),
    (requests.RestartRequest(300, "anna", "x"), '{"do": "restart", "cpu": 300, "user": "anna", "code": "x"}'),
    (requests.ObeyRequest("reset", 300), '{"do": "obey", "order": "reset", "cpu": 300}'),
    (
        requests.LoginRequest(100, 7, "anna", "x"),
        '{"do": "login", "console": 100, "incarnation": 7, "user": "anna", "code": "x"}',
    ),
    (requests.LogoutRequest(100, 7), '{"do": "logout", "console": 100, "incarnation": 7}'),
    (
        requests.VouchRequest("anna@pc", "anna", 100, 7),
        '{"do": "vouch", "name": "anna@pc", "rights_of": "anna", "console": 100, "incarnation": 7}',
    ),
    (requests.ReloadUsersRequest(), '{"do": "follow_users"}'),
    (
        requests.GatewayReportRequest(False, "", False),
        '{"do": "gateway_report", "serves": false, "detail": "", "ending": false}',
    ),
    (requests.LoggerPlanRequest(), '{"do": "logger_plan"}'),
    (requests.RecordRequest("up", "Up.", ""), '{"do": "record", "action": "up", "text": "Up.", "user": ""}'),
    (
        requests.RecordRequest("up", "Up.", "", incarnation=5, age_ns=9),
        '{"do": "record", "action": "up", "text": "Up.", "user": "", "incarnation": 5, "age_ns": 9}',
    ),
]


@pytest.mark.parametrize(("sent", "line"), RELEASED_MESSAGES, ids=lambda value: getattr(value, "verb", ""))
def test_a_request_travels_as_it_does_in_the_release(sent, line):
    assert json.dumps(sent.to_message()) == line
    received = requests.read_request(json.loads(line) | {"account": "carla", "relayed": True})
    assert (type(received), vars(received)) == (type(sent), vars(sent))


@pytest.mark.parametrize("message", [{}, {"do": "dance"}, {"do": "reset", "cpu": 300}])
def test_an_unknown_or_incomplete_request_is_refused(message):
    with pytest.raises(KeyError):
        requests.read_request(message)


def test_a_printed_request_shows_no_personal_code():
    assert "secret" not in repr(requests.LoginRequest(100, 7, "anna", "secret"))
