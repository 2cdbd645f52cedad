"""The portal's request handlers, a module for each area.

Each module has a table `routes`, which the portal finds by itself. A handler takes a `Visit`; its
`@page(...)` names the roles that may see it. `OVERSEERS` are the operator and auditors.

A form's field "do" says which button was pressed. A form that succeeds is answered with a redirect.
One that is refused is shown again with status 422 and the reasons as `problems`, which is why most
modules render their page in a helper that takes a status.
"""
