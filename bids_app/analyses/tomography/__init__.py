"""Magnetic field tomography, regional curves and their ANOVA (Poghosyan and Ioannides 2008)."""
