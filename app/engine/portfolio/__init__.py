"""From a portfolio as users give it to a book that can be priced."""
