"""Linear models: least squares, ANOVA and Hotelling's T²."""
