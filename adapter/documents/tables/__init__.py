"""Schedules, bids and capacity as CSV files and workbooks, laid out as people make them.

The *standard layout* has, from the top: header rows such as `Day, 2027-01-12`; a row for each field
of the series, such as `CAI`; the column headings; and a row for each time step. Each series has a
column of MW, and a bid has a column of prices beside it. A *label* is a row's first cell.

`read` turns any type of file into a `Grid` of cells, and `layouts` rearranges that into the
standard layout. `outline` sorts its rows into the parts above. `table` then builds the document,
with `placing` to find the row of each time step and `leftovers` to judge all other text.

Nothing is guessed or silently dropped: each cell is understood, left out with a warning, or
refused. `write` and `templates` make tables in the standard layout.
"""
