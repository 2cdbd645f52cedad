"""The two SOAP services, MADES and IEC 62325-504, and what a client of the second needs."""
