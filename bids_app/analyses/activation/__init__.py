"""Where and when the cortex responds, and in how many participants (Meltzoff et al. 2018)."""
