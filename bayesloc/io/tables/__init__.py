"""Tables with a header: CSV, workbooks and Parquet."""
