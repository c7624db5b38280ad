"""Bytes to tables and back: delimited text, workbooks and MARK files. Internal."""
