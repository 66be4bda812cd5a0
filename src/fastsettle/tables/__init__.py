"""Reads and checks the tables of a case. Knows no market.

A table passes through three forms. `readers` gives each file or frame as a `Raw`, with its own names and cells.
`Source.read` gives those as one `Table`, with the names and types of its `Schema`. `check` gives a `Checked`, whose
values are fit to settle, and whose columns are the arrays that kernels take.
"""
