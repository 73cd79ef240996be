"""Time series: from the cells of a table to hours."""
