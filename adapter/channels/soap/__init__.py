"""The two SOAP services, MADES and IEC 62325-504, and the messages of the 504 client.

Each service is a `Service` from `envelopes.py`, which authenticates the caller, and turns any
exception into a SOAP fault with that service's error codes. Both services do the same two jobs:
they hand a party's document to `Node.receive`, and let the party fetch from its *mailbox*, the
journal entries that were sent to it. A message's id (MADES) or code (504) is its entry number.

No SOAP library is used. Requests are parsed with lxml, and replies are put together as strings, in
which `elements` and `xml_text` escape the values.
"""
