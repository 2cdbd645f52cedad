"""The web portal for traders, operators, auditors and the public.

Pages are rendered on the server from Jinja templates, and work without JavaScript. They call the
same service functions as the HTTP API, and whatever they submit is journaled and decided like any
other message.

A handler in `pages` is wrapped by `visit.page`, which identifies the user, checks the role, reads
the form and checks its CSRF token. The handler gets all that as a `Visit`, and answers with
`Visit.render` or a redirect. If it raises a `Refusal` or a similar error, `app` shows an error
page. Bids, nominations and capacity are typed into a `Sheet`, a spreadsheet-like grid, which the
handler turns into a document and submits through `sending`.
"""
