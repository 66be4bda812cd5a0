"""Writes a store's large tables as standard Parquet, in about half the time that Polars takes.

Writing is most of a resettlement. Polars gathers statistics of every column, gives floats no dictionary, and compresses
byte by byte. Here MW and prices get a dictionary, only times and names get bounds, and LZ4 goes by whole values.
`writing` is the way in. It leaves small tables, and those with any unusual type, to Polars.
"""
