import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from common.errors import InputError
from common.node.groups import describe_group, expand_group
from common.transport.endpoints import Ipc, Serial, Tcp, parse_endpoint


@pytest.mark.parametrize(
    ("text", "endpoint"),
    [
        ("tcp://localhost:5600", Tcp("127.0.0.1", 5600)),
        (" TCP://[::1]:* ", Tcp("[::1]", 0)),
        ("tcp://*:1", Tcp("0.0.0.0", 1)),
        ("ipc://run/hub", Ipc("run/hub")),
        ("serial:///dev/ttyUSB0", Serial("/dev/ttyUSB0", 115200)),
        ("serial:///dev/ttyS1?baud=9600", Serial("/dev/ttyS1", 9600)),
    ],
)
def test_endpoints(text, endpoint):
    assert parse_endpoint(text) == endpoint == parse_endpoint(str(endpoint))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "host:1",
        "tcp://host",
        "tcp://h:65536",
        "udp://h:1",
        "serial://",
        "serial://d?baud=0",
        "serial://d?x=1",
    ],
)
def test_a_bad_endpoint_is_refused_by_name(text):
    with pytest.raises(InputError, match="endpoint"):
        parse_endpoint(text)


def test_groups_as_typed():
    assert expand_group(" S3, S9..S11 ,N08..10,S3,") == ["S3", "S9", "S10", "S11", "N08", "N09", "N10"]
    assert describe_group(["S3", "S9", "S10", "S11", "a,b"]) == r"S3,S9..S11,a\,b"


@pytest.mark.parametrize("text", ["", ",", "S9..S1", "S0..S999999999", "x" * 101])
def test_a_bad_group_is_refused(text):
    with pytest.raises(InputError):
        expand_group(text)


@given(st.lists(st.text("S0129,.\\ ", min_size=1, max_size=6), min_size=1, max_size=8, unique=True))
@example(["S1..S3", "a ", " b", "S8", "S9", "S10", "098", "099", "100"])
def test_any_names_survive_being_described(names):
    assert expand_group(describe_group(names)) == names
