"""The peaks and figures of maps in any source space, for both levels."""
