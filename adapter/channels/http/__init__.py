"""The HTTP API.

`app.py` builds the aiohttp application from the `routes` of every module here, and the portal and
the SOAP services are added to that same application. A handler is thin: it authenticates with
`caller`, reads its parameters, calls the service layer, and encodes the result. A service function
that is given the caller checks the caller's permissions itself. Handlers raise exceptions, which
`errors.py` turns into JSON replies.

A handler that submits a document or an action passes on the time at which the request's last byte
arrived (`arrival.py`), and that becomes the message's stamp. Every route also has a line in
`catalogue.py`, from which the OpenAPI description is made.
"""
