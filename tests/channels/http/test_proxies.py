"""What is made of a proxy's headers. tests/deploy has a real proxy."""

import pytest
from aiohttp.test_utils import make_mocked_request

from adapter.channels.http.proxies import client_address, public_origin
from adapter.service.config.channel_settings import TlsSection

HOST, PROTO, PORT = (f"X-Forwarded-{name}" for name in ("Host", "Proto", "Port"))


@pytest.mark.parametrize(
    ("headers", "origin"),
    [
        ({}, "http://node:8400"),
        ({HOST: "tso.example", PROTO: "HTTPS"}, "https://tso.example"),
        ({HOST: "tso.example:8443, inner:80", PROTO: "https, http"}, "https://tso.example:8443"),
        ({HOST: "tso.example", PROTO: "https", PORT: "8443"}, "https://tso.example:8443"),
        ({HOST: "tso.example:8443", PROTO: "https", PORT: "443"}, "https://tso.example:8443"),
        ({"Host": "tso.example", PROTO: "https", PORT: "443"}, "https://tso.example"),
        ({"Forwarded": 'host="[2001:db8::1]:8443";proto=https, host=inner'}, "https://[2001:db8::1]:8443"),
        ({"Forwarded": "for=192.0.2.1", HOST: "tso.example"}, "http://tso.example"),
        ({HOST: 'a"/><b', PROTO: "javascript", PORT: "x"}, "http://node:8400"),
        ({HOST: "user@tso.example"}, "http://node:8400"),
        ({HOST: "tso.example/path"}, "http://node:8400"),
        ({HOST: "tso.example:99999"}, "http://node:8400"),
        ({HOST: "győr.example"}, "http://node:8400"),
        ({HOST: "a" * 300}, "http://node:8400"),
        ({"Host": "<>"}, "http://localhost"),
    ],
)  # fmt: skip
def test_the_origin_is_the_first_that_is_well_formed(headers, origin):
    assert public_origin(make_mocked_request("GET", "/", {"Host": "node:8400"} | headers)) == origin


@pytest.mark.parametrize(
    ("peer", "forwarded", "client"),
    [
        ("192.0.2.1", "192.0.2.9", "192.0.2.1"),
        ("10.0.0.1", "", "10.0.0.1"),
        ("10.0.0.1", "192.0.2.9, 192.0.2.1", "192.0.2.1"),
        ("10.0.0.1", "192.0.2.9, 192.0.2.1, 10.0.0.2", "192.0.2.1"),
        ("10.0.0.1", "192.0.2.9, unknown", "10.0.0.1"),
        ("::ffff:10.0.0.1", "2001:DB8::1", "2001:db8::1"),
    ],
)
def test_only_a_named_proxy_is_believed_about_the_client(peer, forwarded, client):
    assert client_address(peer, forwarded, TlsSection(proxies=("10.0.0.0/8",)).proxy_networks) == client  # fmt: skip


def test_a_proxy_is_named_by_its_address():
    with pytest.raises(ValueError, match=r"proxies: expected IP addresses.*'nginx'"):
        TlsSection(proxies=("nginx",))
