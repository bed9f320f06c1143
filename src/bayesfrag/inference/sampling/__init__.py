"""NUTS and its diagnostics. Nothing here knows any model."""
