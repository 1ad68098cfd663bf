"""A market as requests give it: inline, from datasets, or both."""

from app.engine.market.build import MarketSpec, build_market
from app.engine.market.curves import CurveSpec
from app.engine.market.surfaces import SurfaceSpec, SurfaceTerms, volatility_doubts

__all__ = ["CurveSpec", "MarketSpec", "SurfaceSpec", "SurfaceTerms", "build_market", "volatility_doubts"]
