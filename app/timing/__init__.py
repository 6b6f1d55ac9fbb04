"""When a site may be called, and when it should be: contracts, forecasts, holding back and events. No database."""
