"""Reading and writing XML documents, in every dialect and version that has a mapping.

`file_reader` leads a file through the steps: `parse` makes a tree, `wrappings` takes the document
out of a SOAP envelope or message, `recognise` finds its mapping, `validate` checks it against the
schema, and `read` and `periods` turn it into the model. `write` goes the other way.

Two shortcuts make this fast. A large file is cut into *slices* of some series each, and each run of
points is *folded* into one point before parsing. Neither may change the result.

A *legacy* document (ESS or ECAN) has its values in `v` attributes; a CIM one has them as text.
"""
