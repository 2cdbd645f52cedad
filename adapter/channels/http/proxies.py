"""What a reverse proxy says of a request: the address that was asked for, and who asked."""

import re
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

Networks = Sequence[IPv4Network | IPv6Network]
# Such as "node.example", "node.example:8443" or "[::1]:8443".
_HOST = re.compile(r"(?P<name>[\w.-]{1,253}|\[[0-9a-fA-F:.]{2,45}\])(:(?P<port>\d+))?", re.ASCII)
_DEFAULT_PORTS = {"http": "80", "https": "443"}


def _is_port(text: str) -> bool:
    return bool(re.fullmatch("[1-9][0-9]{0,4}", text)) and int(text) < 1 << 16


def public_origin(request: web.Request) -> str:
    """Return the scheme, host and port at which the client asked, such as https://node.example.

    Anyone can send the headers that say so. Use the result only in the reply to the same request.
    """

    def stated(name: str) -> str:
        # Each proxy of a chain appends its own value, so the first is what the client used.
        return request.headers.get(f"X-Forwarded-{name}", "").partition(",")[0].strip()

    standard = request.forwarded[0] if request.forwarded else {}  # The header of RFC 7239.
    schemes = standard.get("proto", "").lower(), stated("Proto").lower(), request.scheme
    scheme = next(scheme for scheme in schemes if scheme in _DEFAULT_PORTS)
    for host in standard.get("host", ""), stated("Host"), request.host:
        if (found := _HOST.fullmatch(host)) and (not found["port"] or _is_port(found["port"])):
            port = found["port"] or stated("Port")
            needs_port = _is_port(port) and port != _DEFAULT_PORTS[scheme]
            return f"{scheme}://{found['name']}" + (f":{port}" if needs_port else "")
    return f"{scheme}://localhost"


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text.strip())
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


def client_address(peer: str, forwarded_for: str, proxies: Networks) -> str:
    """Return the IP address of the client, given the connection's peer and X-Forwarded-For.

    Each proxy appends the address that it was called from. So the list is read from its end, and
    only as far as it was written by `proxies`: the client may have made up the rest.
    """
    if (client := _address(peer)) is None:
        return peer
    for text in reversed(forwarded_for.split(",")):
        if not any(client in network for network in proxies) or not (earlier := _address(text)):
            break
        client = earlier
    return str(client)


def client_address_middleware(proxies: Networks) -> Middleware:
    """Return a middleware after which `request.remote` is the client, and not one of `proxies`."""

    @web.middleware
    async def use_client_address(request: web.Request, handler: Handler) -> web.StreamResponse:
        forwarded_for = ",".join(request.headers.getall("X-Forwarded-For", ()))
        remote = client_address(request.remote or "", forwarded_for, proxies)
        return await handler(request.clone(remote=remote))

    return use_client_address
