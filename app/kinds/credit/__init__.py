"""CDS curves: their term-structure fits, and what explains their pricing noise."""

FITS = ("curves.fit",)
ANALYSES = ("determinants.analysis",)
SAMPLES = ("samples",)
