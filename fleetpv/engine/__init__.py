"""Learning, forecasting, aggregating and scoring, chunk by chunk and without files."""
