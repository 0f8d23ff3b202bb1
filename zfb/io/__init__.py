"""From a file, a workbook or a DataFrame to data."""
