"""Files, with no knowledge of BIDS."""
