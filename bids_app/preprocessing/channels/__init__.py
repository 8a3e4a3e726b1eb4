"""Which channels are analysed, and where they lie."""
