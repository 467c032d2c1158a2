"""For requests that can wait: a fitted forecast of who is served, prices, and a search on both."""
