"""The shapes of the API's JSON replies, from which the OpenAPI description gets its schemas.

Where a service returns a struct, the catalogue names that struct, and there is nothing here. The
structs of `node` are what the handlers send. The others describe the dicts that a view returns, and
`tests/channels/http/test_replies.py` fails if a real reply has a field more or less.
"""
