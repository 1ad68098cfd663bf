"""XML to grids: a document of repeated records, or a spreadsheet saved as XML."""
