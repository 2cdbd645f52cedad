"""The way of an XML file: parse, recognise, validate, read; and write."""
