"""The flexible demand model: each demand is normal after a rising transformation that the data shape."""
