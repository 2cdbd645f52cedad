"""Market documents as bytes: reading them into the model, and writing them out again.

`Codec` is the entry point. To read, it unpacks gzip or zip, and hands the content to `xml` or to
`tables` (CSV and workbooks). It is given a `Context`, which says who sent the file and which limits
apply. It returns a `Reading`: the document, or the refusal that names its faults.

`formats` says what each dialect and version looks like. `convert` and `review` build on the codec,
to rewrite a file in another format and to check it without a node. `drafts` builds documents.
"""
