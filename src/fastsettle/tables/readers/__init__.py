"""From files and frames to raw tables: CSV, Excel, Parquet, Arrow, pandas, and the zips and folders that hold them."""
