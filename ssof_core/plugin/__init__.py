"""Hook specifications, the kinds of part that plugins supply, and the registry that finds them."""
