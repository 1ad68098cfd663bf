"""From a market, shocks and a portfolio to P&L: /v1/stress, scenario sets and runs."""
