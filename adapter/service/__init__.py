"""The running node: everything between the channels and the market rules of the core.

`bootstrap` builds a `Node` from the settings (`config`). Channels and portal pages identify their
caller (`callers`, `access`) and then call that node. A message goes through the pipeline
(`deciding`), which stamps it, has it read (`workers`), has the core decide it and journals the
outcome. `delivery` then sends the journaled documents to their recipients.

Only the pipeline writes the journal and the market's records. The other packages read them, to
answer questions (`views`, `public`), to prepare documents (`drafting`), to watch the node
(`upkeep`), and to explain, prove or audit the past (`disputes`, `evidence`, `replay`).
"""
