"""The group level of `tomography`."""
