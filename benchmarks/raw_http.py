"""HTTP on bare sockets, so that the clients take little of the two cores that they share."""

import socket
from http.client import HTTPResponse

from adapter.cli.demo.sandbox import Daemon


def connect(daemon: Daemon) -> socket.socket:
    connection = socket.create_connection(daemon.settings.node.address, timeout=120)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if daemon.tls:
        return daemon.tls.wrap_socket(connection, server_hostname=daemon.settings.node.address[0])
    return connection


def posting(token: str, body: bytes, path: str = "/api/v1/documents") -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/xml\r\n"
    return (
        f"{head}Authorization: Bearer {token}\r\nContent-Length: {len(body)}\r\n\r\n".encode()
        + body
    )


def reply(connection: socket.socket) -> HTTPResponse:
    response = HTTPResponse(connection)
    response.begin()
    response.read()
    return response
