"""The participant level of `tomography`."""
