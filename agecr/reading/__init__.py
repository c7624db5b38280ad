"""Tables to records. Internal.

Reading goes one way, and no step changes what an earlier one decided:

1. `agecr.io` supplies a table of cells.
2. `roles` decides which column plays which part, and records why.
3. `layouts`, `fields` and `timing` parse the values in those columns into a `Draft`.
4. `guards` warn where valid data may not mean what they seem to.

`names` and `values` are the helpers for headers and for cells, and `parts` describes each part.
"""
