"""The curves as analysed, in every draw, and what is read from them."""
