"""Equivalent current dipoles (Meltzoff et al. 2018; Poghosyan & Ioannides 2008)."""
