"""Which addresses an outbound call may go to. Nothing here connects."""

import pytest

from app.services.base.outbound import CallRefused, check_addresses


@pytest.mark.parametrize(
    "address", ["169.254.0.1", "::ffff:169.254.0.1", "fe80::1", "fe80::1%2", "fd00:ec2::254"]
)
def test_link_local_addresses_are_refused(address):
    check_addresses("https", ["192.0.2.1"])
    with pytest.raises(CallRefused, match="link-local"):
        check_addresses("https", ["192.0.2.1", address])


def test_plain_http_must_resolve_to_loopback():
    check_addresses("http", ["127.0.0.1", "::1"])
    with pytest.raises(CallRefused, match="loopback"):
        check_addresses("http", ["192.0.2.1"])
