"""Parcel connectivity and consistent networks (Tokariev et al. 2018)."""
