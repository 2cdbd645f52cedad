"""The TLS *relay*: a process that makes the handshakes, so that none waits for the daemon's work.

On a plain connection the kernel takes in a whole document while the daemon is busy, and notes when
its last byte arrived (`arrival.py`). Under TLS a client cannot send until its handshake has been
answered. The relay (`relay.py`) does that, and passes on the decrypted bytes with their time of
arrival. It knows nothing of HTTP or of the market, and imports only the standard library.

All connections share one socket to the daemon, the *link*, whose messages are in `frames.py`. In
the daemon, `link.py` keeps the process running, and `stream.py` presents each connection to aiohttp
as an ordinary transport.
"""
