"""``ingest`` and ``fetch-weather``: data on its way into a store."""
