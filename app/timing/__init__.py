"""When to call: price forecasts, holding scarce calls back, and covering an event. Arrays in, arrays out."""
