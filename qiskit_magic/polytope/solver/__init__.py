"""The one solver: a program's bounds, and the columns that improve them."""
