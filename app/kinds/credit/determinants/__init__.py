"""What explains the pricing noise of CDS curves."""
