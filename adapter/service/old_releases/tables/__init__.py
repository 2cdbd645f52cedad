"""Reading CSV files and workbooks, in the frozen reader of releases 0.1.0 to 0.2.1.

The *standard layout* has, from the top: header rows such as `Day, 2027-01-12`; a row for each field
of the series, such as `CAI`; the column headings; and a row for each time step. Each series has a
column of MW, and a bid has a column of prices beside it. A *label* is a row's first cell.

`read` turns any type of file into a `Grid` of cells, and `outline` sorts its rows into the parts
above. `table` then builds the document as release 0.1.0 did. `strict` extends that for release 0.2,
which also rearranges other layouts and checks every cell.

The current reader is `adapter.documents.tables`. Correct that one, and never this copy.
"""
