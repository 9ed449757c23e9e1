"""A reader for each kind of workbook. `sheet` finds the table, alike in all of them."""
