"""Dynamic Nelson-Siegel: its fits, forecasts and simulated shocks, and the filling of gaps."""
