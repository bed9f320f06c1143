"""Tables as engineers save them, and the datasets read from them."""
