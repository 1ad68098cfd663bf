"""Bonds: prices, spreads and yields, market conventions, calls and puts, and inflation."""
