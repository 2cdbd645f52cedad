"""What a document looks like in each dialect (CIM, ESS, ECAN) and version.

`mapping` loads the TOML files in mappings/, which tie the model's fields to XML elements. The XML
reader and writer both follow these mappings, and `schemas` generates the XSDs from them, so each
layout is stated once. `values` reads and writes single times and numbers, for tables too.
"""
