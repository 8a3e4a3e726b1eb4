"""The noise covariance and its whitener."""
