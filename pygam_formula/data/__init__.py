"""Any frame to typed columns, factor levels and complete rows."""
