"""Market documents as bytes. `codec` is the way in and out: unpack, then `xml` or `tables`."""
